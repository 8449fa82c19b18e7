"""What the algorithms that work on a run's fractions share."""

from __future__ import annotations

from collections.abc import Sequence

from ...m2pals_qgis.settings.outputs import Output
from ..algorithm import Algorithm
from ..parameters import add_fractions_layer


class FractionsAlgorithm(Algorithm):
    outputs: Sequence[Output]

    def add_fractions(self, name: str, label: str) -> None:
        add_fractions_layer(self, name, label)
