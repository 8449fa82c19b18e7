"""What the algorithms that give endmembers or abundances share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingContext, QgsProcessingOutputNumber

from ...m2pals_qgis.core.errors import OutputError
from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.outputs import Output
from ..algorithm import Algorithm
from ..parameters import add_outputs
from ..resources import tr
from ..result_folder import FOLDER, add_folder, into_folder, names_a_file
from ..unmixing_layers import show_unmixing
from ..values import Values

if TYPE_CHECKING:
    from ...m2pals_qgis.writing.results import Result

RELATIVE_ERROR = "RELATIVE_ERROR"


class UnmixingAlgorithm(Algorithm):
    """`read_inputs` sets `settings` and the `title` of the layers' group, and the job `result`."""

    settings: dict[str, Any]
    title: str
    result: Result
    _folder: str
    _unmade: list[Output]

    def add_result_parameters(self) -> None:
        add_folder(self)
        first = ("fractions", "report", "endmembers", "points", "rmse")
        rank = {key: at - len(first) for at, key in enumerate(first)}
        add_outputs(self, sorted(self.outputs, key=lambda each: rank.get(each.key, 0)), required="")
        self.addOutput(QgsProcessingOutputNumber(RELATIVE_ERROR, tr("Relative error")))

    def read_outputs(self, values: Values) -> dict[str, str]:
        given = values.parameters
        made = [each for each in self.outputs if each.is_made(self.settings)]
        self._unmade = [
            each
            for each in self.outputs
            if each not in made and names_a_file(given.get(each.parameter))
        ]
        self._folder = values.destination(FOLDER)
        moved = into_folder(self._folder, given, made, self.in_batch) if self._folder else {}
        if paths := Values(self, {**given, **moved}, values.context).outputs(made):
            return paths
        raise OutputError(
            tr("Nothing would be written. Give a folder (FOLDER), or a file for an output.")
        )

    def summary(self, feedback: Feedback) -> dict[str, Any]:
        for each in self._unmade:
            feedback.warn(
                tr("'{output}' is not written: it needs the setting {settings}.").format(
                    output=tr(each.label), settings=" / ".join(each.needs).upper()
                )
            )
        folder = {FOLDER: self._folder} if self._folder else {}
        return {**folder, RELATIVE_ERROR: self.result.relative_error}

    def style_results(self, context: QgsProcessingContext) -> None:
        show_unmixing(context, self.title, self.paths, self.result, self.in_batch)
