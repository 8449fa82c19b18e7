"""What the algorithms that work on a run's fractions share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qgis.core import QgsProcessingParameterRasterLayer

from ...m2pals_qgis.settings.outputs import Output
from ..algorithm import Algorithm
from ..parameters import add
from ..resources import tr


class FractionsAlgorithm(Algorithm):
    outputs: Sequence[Output]

    def add_fractions(self, name: str, label: str) -> None:
        help_text = tr("The fractions of a run, or any raster with a named band for each material.")
        add(self, QgsProcessingParameterRasterLayer(name, label), help_text)

    def written(self, paths: Mapping[str, str]) -> dict[str, str]:
        """From the outputs' keys to their parameters."""
        return {each.parameter: paths[each.key] for each in self.outputs if each.key in paths}
