"""The key of a map in mixed colours: dots whose shares of the materials are known."""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..m2pals_qgis.report.markup import Markup, tag
from ..m2pals_qgis.writing.colours import channels
from .resources import tr

_STEP, _FONT, _LETTER = 20, 12, 7  # pixels
_MOST_PAIRED = 12
_LONGEST_NAME = 28


class _Dot(NamedTuple):
    """`x` and `y` are in steps. `shares` are by the material's number."""

    x: float
    y: float
    shares: Mapping[int, float]


class _Text(NamedTuple):
    x: float
    y: float
    words: str
    anchor: str = "start"


def mixture_key(colours: Mapping[str, str]) -> Markup:
    """An SVG picture. A named dot is a pure material."""
    names = [shortened(name) for name in colours]
    dots, texts, caption = (_triangle if len(names) in (2, 3) else _pairs)(names)
    left = min(-0.5, *(_span(each)[0] for each in texts))
    bottom = max([each.y for each in dots] + [each.y for each in texts])
    texts += [_Text(left, bottom + 1.1 + 0.75 * at, line) for at, line in enumerate(caption)]
    top = min([each.y for each in dots] + [each.y for each in texts]) - 0.7
    left, right = left - 0.2, max(_span(each)[1] for each in texts) + 0.2
    width, height = round((right - left) * _STEP), round((texts[-1].y + 0.6 - top) * _STEP)
    levels = [channels(colour) for colour in colours.values()]
    circles = [
        tag(
            "circle",
            cx=(dot.x - left) * _STEP,
            cy=(dot.y - top) * _STEP,
            r=_STEP * 0.46,
            fill=_mixed(dot.shares, levels),
        )
        for dot in dots
    ]
    labels = [
        tag(
            "text",
            each.words,
            x=(each.x - left) * _STEP,
            y=(each.y - top) * _STEP + _FONT / 3,
            text_anchor=each.anchor,
        )
        for each in texts
    ]
    return picture(width, height, tag("g", circles, stroke="#777777", stroke_width=0.4), labels)


def picture(width: int, height: int, *marks: object) -> Markup:
    """An SVG file on white, which also reads under a dark theme."""
    return tag(
        "svg",
        tag("rect", width=width, height=height, fill="#ffffff"),
        tag("g", marks, font_family="sans-serif", font_size=_FONT),
        xmlns="http://www.w3.org/2000/svg",
        width=width,
        height=height,
        viewBox=f"0 0 {width} {height}",
    )


def size_of(svg: Markup) -> tuple[int, int]:
    """The width and height of a `picture`."""
    width, height = svg.partition('viewBox="0 0 ')[2].partition('"')[0].split()
    return int(width), int(height)


def embedded(svg: Markup) -> str:
    """What QGIS takes in place of a picture's path, and stores in the project."""
    return "base64:" + base64.b64encode(svg.encode(errors="replace")).decode()


def _triangle(names: Sequence[str]) -> tuple[list[_Dot], list[_Text], list[str]]:
    """Every mixture in quarters. Two materials have only the triangle's base."""
    rise = math.sqrt(3) / 2
    dots = [
        _Dot(second + third / 2, -third * rise, _quarters(4 - second - third, second, third))
        for third in range(5 if len(names) == 3 else 1)
        for second in range(5 - third)
    ]
    # Each long name grows away from the other.
    inward = [min(_width(name) / 2, 1.8) for name in names]
    corners = [
        (inward[0], 0.9, "end"),
        (4 - inward[1], 0.9, "start"),
        (2, -4 * rise - 0.9, "middle"),
    ]
    texts = [_Text(x, y, name, anchor) for (x, y, anchor), name in zip(corners, names)]
    return dots, texts, [tr("Named dots are 100 %."), tr("Each step away is 25 % less.")]


def _quarters(*counts: int) -> dict[int, float]:
    return {material: count / 4 for material, count in enumerate(counts) if count}


def _pairs(names: Sequence[str]) -> tuple[list[_Dot], list[_Text], list[str]]:
    """The pure materials down a diagonal, and under them each pair half and half."""
    paired = 1 < len(names) <= _MOST_PAIRED
    dots = [_Dot(row * paired, row, {row: 1}) for row in range(len(names))]
    texts = [_Text(dot.x + 0.7, dot.y, name) for dot, name in zip(dots, names)]
    caption = [tr("Named dots are 100 %.")]
    if not paired:
        return dots, texts, [*caption, tr("Mixtures blend their colours.")]
    dots += [
        _Dot(col, row, {col: 0.5, row: 0.5}) for row in range(len(names)) for col in range(row)
    ]
    return (
        dots,
        texts,
        [*caption, tr("Other dots mix their row and"), tr("their column, half and half.")],
    )


def _mixed(shares: Mapping[int, float], levels: Sequence[Sequence[int]]) -> str:
    sums = (sum(share * levels[at][each] for at, share in shares.items()) for each in range(3))
    return "#" + bytes(map(round, sums)).hex()


def shortened(name: str) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _width(words: str) -> float:
    """In steps. East Asian letters are twice as wide."""
    return sum(1 + (ord(letter) > 0x2E7F) for letter in words) * _LETTER / _STEP


def _span(text: _Text) -> tuple[float, float]:
    start = text.x - _width(text.words) * {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
    return start, start + _width(text.words)
