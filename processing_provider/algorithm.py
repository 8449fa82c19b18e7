"""What all algorithms share: naming, feedback, and errors without a traceback."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any, Callable

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)
from qgis.PyQt.QtGui import QIcon

from ..m2pals_qgis.core.errors import M2palsError, MissingDependencyError
from ..m2pals_qgis.feedback import Feedback
from .resources import icon_path, tr

Job = Callable[[Feedback], dict[str, Any]]


def require_scipy() -> None:
    if find_spec("scipy") is None:
        raise MissingDependencyError(
            tr(
                "M2PALS needs scipy, which this QGIS lacks. Install it and restart QGIS. Debian "
                "and Ubuntu: sudo apt install python3-scipy. Windows: add python3-scipy in the "
                "OSGeo4W setup. conda: conda install scipy."
            )
        )


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses give `name`, `displayName`, `shortHelpString`, `initAlgorithm` and `prepare_job`.

    They import their workflow inside `prepare_job`, so that QGIS starts without loading scipy.
    """

    _job: Job
    _layers_to_load: dict[str, QgsProcessingContext.LayerDetails]

    def prepare_job(self, parameters: dict[str, Any], context: QgsProcessingContext) -> Job:
        """Read the parameters and layers, in the main thread. The job runs in the background."""
        raise NotImplementedError

    def style_results(self, context: QgsProcessingContext) -> None:
        """Name and style the layers that are about to load, in the main thread."""

    def createInstance(self) -> Algorithm:
        return type(self)()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.name())

    def tags(self) -> list[str]:
        return tr("unmixing,hyperspectral,endmember,abundance,fraction,spectral").split(",")

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """The run checks choices itself: it takes their numbers too, and its error lists them."""
        choices = {each.name() for each in self.parameterDefinitions() if each.type() == "enum"}
        others = {name: value for name, value in parameters.items() if name not in choices}
        return super().checkParameterValues(others, context)

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        try:
            require_scipy()
            self._job = self.prepare_job(parameters, context)
        except M2palsError as error:
            self._job = _failing_job(error)
        self._layers_to_load = context.layersToLoadOnCompletion()
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        try:
            results = self._job(_relayed(feedback or QgsProcessingFeedback()))
            # The batch dialog (3.22, 3.44) raises when it lists a page. The page is still written.
            if feedback and feedback.metaObject().className().endswith("BatchFeedback"):
                results.pop("REPORT", None)
            return results
        except M2palsError as error:
            names = [
                name for name in map(str.upper, error.settings) if self.parameterDefinition(name)
            ]
            message = f"{error} ({', '.join(names)})" if names else str(error)
        # Raised outside the handler, or QGIS would show the chain of exceptions.
        raise QgsProcessingException(message)

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        # After a run in another thread, QGIS has forgotten the outputs that were read before it.
        for path, details in self._layers_to_load.items():
            if not context.willLoadLayerOnCompletion(path):
                context.addLayerToLoadOnCompletion(path, details)
        self.style_results(context)
        return {}


def _failing_job(error: M2palsError) -> Job:
    """QGIS loses the message of an error in `prepareAlgorithm`, so it is raised in the run."""

    def job(feedback: Feedback) -> dict[str, Any]:
        raise error

    return job


def _relayed(feedback: QgsProcessingFeedback) -> Feedback:
    return Feedback(
        on_progress=lambda fraction: feedback.setProgress(100 * fraction),
        on_note=feedback.pushInfo,
        on_warning=feedback.pushWarning,
        is_cancelled=feedback.isCanceled,
    )
