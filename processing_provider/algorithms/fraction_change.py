"""m2pals:fractionchange"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext

from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.settings.fractions import CHANGE_OUTPUTS
from ..algorithm import Algorithm
from ..change_layers import show_differences
from ..parameters import add_fractions_layer, add_outputs
from ..resources import tr
from ..values import Values

BEFORE = "BEFORE"
AFTER = "AFTER"


class FractionChange(Algorithm):
    outputs = CHANGE_OUTPUTS

    def name(self) -> str:
        return "fractionchange"

    def displayName(self) -> str:
        return tr("Change of fractions")

    def shortHelpString(self) -> str:
        return tr(
            "Subtracts one date's fractions from another's, with a band for each material that "
            "both have. Losses are drawn brown and gains teal. Both dates should come from the "
            "same endmembers, or the change shows the endmembers' differences too.\n"
            "Example: run 'Unmix' on the earlier image and 'Apply endmembers' on the later one, "
            "and choose their fractions here. The model 'Change workflow' does all three."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_fractions_layer(self, BEFORE, tr("Earlier fractions"), skip=1)
        add_fractions_layer(self, AFTER, tr("Later fractions"))
        add_outputs(self, self.outputs)

    def read_inputs(self, values: Values) -> None:
        self._before, self._after = values.raster(BEFORE), values.raster(AFTER)

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.jobs.change import fraction_change

        fraction_change(self._before, self._after, self.paths, feedback=feedback)
        return {}

    def style_results(self, context: QgsProcessingContext) -> None:
        show_differences(context, self.paths["change"], tr("Change"), tr("Change by material"))
