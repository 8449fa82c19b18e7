"""What all algorithms share: the steps of a run, feedback, and errors without a traceback."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)
from qgis.PyQt.QtGui import QIcon

from ..m2pals_qgis.core.errors import M2palsError
from ..m2pals_qgis.feedback import Feedback
from ..m2pals_qgis.geo.own_handles import closed_by
from ..m2pals_qgis.settings.outputs import Output
from .loading import do_not_load, unstyled_on_failure
from .manual import help_url
from .open_layers import layers_closed
from .resources import icon_path, tr
from .scipy_check import require_scipy
from .values import Values, for_qgis_to_check


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses give their names, help and parameters, and the three steps of a run.

    They import their job inside `run_job`, so that QGIS starts without loading scipy. `paths` has
    the file of each wanted output of `outputs`, by its key.
    """

    outputs: Sequence[Output] = ()
    paths: dict[str, str]
    in_batch = False
    _succeeded = False
    _failure: Exception | None = None
    _layers_to_load: dict[str, QgsProcessingContext.LayerDetails]

    def read_inputs(self, values: Values) -> None:
        """Keep what the job needs of the parameters and layers, in the main thread."""
        raise NotImplementedError

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        """Call the library, in the background. Gives the results other than `paths`."""
        raise NotImplementedError

    def style_results(self, context: QgsProcessingContext) -> None:
        """Name and style the layers that are about to load, in the main thread."""

    def read_outputs(self, values: Values) -> dict[str, str]:
        return values.outputs(self.outputs)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def helpUrl(self) -> str:
        return help_url(self.name())

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.name())

    def tags(self) -> list[str]:
        return tr("unmixing,hyperspectral,endmember,abundance,fraction,spectral").split(",")

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        return super().checkParameterValues(for_qgis_to_check(self, parameters, context), context)

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        self.in_batch = is_batch(feedback)
        try:
            require_scipy()
            values = Values(self, parameters, context)
            self.read_inputs(values)
            self.paths = self.read_outputs(values)
        except (M2palsError, MemoryError) as error:
            # QGIS loses the message of an error that is raised here.
            self._failure = error
        self._layers_to_load = context.layersToLoadOnCompletion()
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        try:
            if self._failure:
                raise self._failure
            with closed_by(layers_closed):
                results = self.run_job(_relayed(feedback or QgsProcessingFeedback()))
        except M2palsError as error:
            names = [
                name for name in map(str.upper, error.settings) if self.parameterDefinition(name)
            ]
            message = f"{error} ({', '.join(names)})" if names else str(error)
        except MemoryError:
            message = tr(
                "The computer ran out of memory, and no file was written or changed. Close other "
                "programs, or use a smaller extent, fewer bands or fewer spectra."
            )
        else:
            self._succeeded = True
            written = [each for each in self.outputs if each.key in self.paths]
            results = {**{each.parameter: self.paths[each.key] for each in written}, **results}
            return without_pages(self, results) if self.in_batch else results
        # Raised outside the handler, or QGIS would show the chain of exceptions.
        raise QgsProcessingException(message)

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        # After a run in another thread, QGIS has forgotten the outputs that were read before it.
        for path, details in self._layers_to_load.items():
            if not context.willLoadLayerOnCompletion(path):
                context.addLayerToLoadOnCompletion(path, details)
        # A batch asks to load even the outputs that were left blank.
        do_not_load(context, [""])
        if self._succeeded:
            with unstyled_on_failure(feedback):
                self.style_results(context)
        return {}


def is_batch(feedback: QgsProcessingFeedback | None) -> bool:
    return feedback is not None and feedback.metaObject().className().endswith("BatchFeedback")


def without_pages(algorithm: QgsProcessingAlgorithm, results: dict[str, Any]) -> dict[str, Any]:
    """The batch dialog (3.22, 3.44) raises when it lists a page. The page is still written."""
    pages = {each.name() for each in algorithm.outputDefinitions() if each.type() == "outputHtml"}
    return {name: value for name, value in results.items() if name not in pages}


def _relayed(feedback: QgsProcessingFeedback) -> Feedback:
    return Feedback(
        on_progress=lambda fraction: feedback.setProgress(100 * fraction),
        on_note=feedback.pushInfo,
        on_warning=feedback.pushWarning,
        is_cancelled=feedback.isCanceled,
    )
