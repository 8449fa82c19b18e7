"""What the algorithms that give endmembers or abundances share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProcessingOutputNumber

from ...m2pals_qgis.core.errors import OutputError
from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.options import OptionSettings
from ...m2pals_qgis.settings.outputs import Output
from ..algorithm import Algorithm, Job
from ..parameters import add_outputs
from ..resources import tr
from ..result_folder import FOLDER, add_folder, into_folder, names_a_file
from ..unmixing_layers import show_unmixing
from ..values import Values

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.run import Result

RELATIVE_ERROR = "RELATIVE_ERROR"


class UnmixingAlgorithm(Algorithm):
    outputs: Sequence[Output]
    _paths: dict[str, str]
    _title: str
    _folder: str
    _named: list[Output]
    _result: Result | None = None

    def add_result_parameters(self) -> None:
        add_folder(self)
        add_outputs(self, self.outputs, required="")
        self.addOutput(QgsProcessingOutputNumber(RELATIVE_ERROR, tr("Relative error")))

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        self._named = [
            each for each in self.outputs if names_a_file(parameters.get(each.parameter))
        ]
        self._folder = self.parameterAsFileOutput(parameters, FOLDER, context)
        if self._folder:
            parameters = {**parameters, **into_folder(self._folder, parameters, self.outputs)}
        return super().prepareAlgorithm(parameters, context, feedback)

    def job_for(self, workflow: Callable[..., Result], values: Values) -> Job:
        """`workflow` lacks only `out` and `feedback`."""
        options = values.settings([OptionSettings])
        made = [each for each in self.outputs if each.is_made(options)]
        self._paths = paths = values.outputs(made)
        if not paths:
            raise OutputError(
                tr("Nothing would be written. Give a folder (FOLDER), or a file for an output.")
            )
        unmade = [
            tr("'{output}' is not written: it needs the setting {settings}.").format(
                output=tr(each.label), settings=" / ".join(each.needs).upper()
            )
            for each in self._named
            if each not in made
        ]
        folder = {FOLDER: self._folder} if self._folder else {}
        self._title = tr("Unmixed {image}").format(image=values.layer_name("INPUT"))

        def job(feedback: Feedback) -> dict[str, Any]:
            for warning in unmade:
                feedback.warn(warning)
            self._result = result = workflow(out=paths, feedback=feedback)
            written = {
                each.parameter: paths[each.key] for each in self.outputs if each.key in paths
            }
            return {**folder, **written, RELATIVE_ERROR: result.relative_error}

        return job

    def style_results(self, context: QgsProcessingContext) -> None:
        if self._result:
            show_unmixing(context, self._title, self._paths, self._result)
