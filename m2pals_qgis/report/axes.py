"""The frame of an SVG plot: its scales, ticks and titles."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .markup import Markup, tag

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 14, 10, 36


@dataclass(frozen=True)
class Axis:
    """With `whole`, only whole numbers get a tick."""

    title: str
    low: float
    high: float
    whole: bool = False

    def share(self, values: np.ndarray | float) -> np.ndarray:
        return (np.asarray(values, float) - self.low) / (self.high - self.low)

    def label(self, tick: float) -> str:
        return f"{tick:g}"

    def ticks(self, most: int) -> list[float]:
        rough = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough * (1 - 1e-9))
        step = max(step, 1) if self.whole else step
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [number * step for number in range(first, last + 1)]


def axis_around(title: str, values: np.ndarray, margin: float, whole: bool = False) -> Axis:
    """An axis that holds the finite `values`."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = (high - low) * margin or 1.0
    return Axis(title, low - room if low else 0.0, high + room, whole)


@dataclass(frozen=True)
class Frame:
    across: Axis
    up: Axis
    width: int
    height: int

    def x(self, values: np.ndarray | float) -> np.ndarray:
        return _LEFT + self.across.share(values) * (self.width - _LEFT - _RIGHT)

    def y(self, values: np.ndarray | float) -> np.ndarray:
        return _TOP + (1 - self.up.share(values)) * (self.height - _TOP - _BOTTOM)

    def points(self, across: np.ndarray, up: np.ndarray) -> list[str]:
        """Coordinates for a path."""
        return [f"{x:.1f} {y:.1f}" for x, y in zip(self.x(across).tolist(), self.y(up).tolist())]

    def drawn(self, description: str, *marks: object) -> Markup:
        """The whole plot, with `marks` over its grid."""
        right, bottom = self.width - _RIGHT, self.height - _BOTTOM
        grid, labels = "", []
        for tick in self.across.ticks(max(self.width // 60, 6)):
            x = float(self.x(tick))
            grid += f"M{x:.1f} {_TOP}V{bottom}"
            labels.append(tag("text", self.across.label(tick), x=x, y=bottom + 14))
        for tick in self.up.ticks(6):
            y = float(self.y(tick))
            grid += f"M{_LEFT} {y:.1f}H{right}"
            labels.append(tag("text", self.up.label(tick), x=_LEFT - 5, y=y + 3.5, class_="end"))
        turned = f"translate(11 {(_TOP + bottom) / 2}) rotate(-90)"
        return tag(
            "svg",
            tag("path", d=grid, class_="grid"),
            marks,
            tag("path", d=f"M{_LEFT} {_TOP}V{bottom}H{right}", class_="axis"),
            labels,
            tag("text", self.across.title, x=(_LEFT + right) / 2, y=self.height - 5),
            tag("text", self.up.title, transform=turned),
            viewBox=f"0 0 {self.width} {self.height}",
            class_="plot",
            role="img",
            aria_label=description,
        )
