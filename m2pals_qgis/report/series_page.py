"""series.html: each material's share in each zone, date by date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from ..core.trend import Trend
from .axes import Axis, Frame
from .markup import Markup, counted, percent, table, tag
from .page import provenance, remark, section, verdict, write_page

MOST_CHARTS = 600
# Of the most that any date saw of a zone. Water or the edge of a swath may hide some on all dates.
_CLEAR = 0.8
_HEADINGS = ("Date", "Images", "Seen", "Relative error", "Remark")


@dataclass(frozen=True)
class Charted:
    """`shares` are (dates, zones, materials), and `valid` the (dates, zones) shares with data."""

    days: Sequence[date]
    zones: Sequence[str]
    colours: Mapping[str, str]
    shares: np.ndarray
    valid: np.ndarray

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.array([day.toordinal() for day in self.days])

    @cached_property
    def clear(self) -> np.ndarray:
        return (self.valid > 0) & (self.valid >= _CLEAR * self.valid.max(axis=0))


@dataclass(frozen=True)
class DateRow:
    """`seen` is the share of all zones that has data. It is None if the date failed."""

    day: date
    images: str
    seen: float | None
    relative_error: float | None = None
    failure: str = ""


class _DateAxis(Axis):
    """Of days' ordinal numbers. Ticks fall on the first of a year or month, where they can."""

    def ticks(self, most: int) -> list[float]:
        first, last = (date.fromordinal(round(end)) for end in (self.low, self.high))
        days = [first + timedelta(step) for step in range(1, (last - first).days)]
        if len(days) < 70:
            return [day.toordinal() for day in days[:: max(-(-len(days) // 4), 1)]]
        months = next(each for each in (1, 2, 3, 6, 12, 24, 60, 1200) if len(days) < 31 * each * 6)
        starts = (day for day in days if day.day == 1)
        return [day.toordinal() for day in starts if (12 * day.year + day.month - 1) % months == 0]

    def label(self, tick: float) -> str:
        span = self.high - self.low
        return date.fromordinal(round(tick)).isoformat()[
            : 10 if span < 71 else 7 if span < 1117 else 4
        ]


def write_series_page(
    path: str, record: Mapping[str, Any], charted: Charted, rows: Sequence[DateRow]
) -> None:
    """`record` holds what `provenance` shows, and `warnings`."""
    best = max(row.seen or 0 for row in rows)
    remarks = [
        row.failure or ("" if (row.seen or 0) >= _CLEAR * best else "cloudy") for row in rows
    ]
    figures = {
        "dates": f"{len(rows):,}",
        "clear": f"{remarks.count(''):,}",
        "cloudy": f"{remarks.count('cloudy'):,}",
        "failed": f"{sum(bool(row.failure) for row in rows):,}",
    }
    summary = (
        "A share is of the ground that was seen on its date. Filled dots are clear dates. Open "
        f"dots are cloudy: they saw less than {percent(_CLEAR, 0)} of what the zone's best date "
        "saw, and stay out of the line and the trend. A grey stripe is a date that saw nothing. "
        "From two years on, a trend compares each date with the same season of other years."
    )
    cells = [
        (
            tag("span", row.day, class_="unbroken"),
            row.images,
            percent(row.seen, 0),
            percent(row.relative_error),
            said,
        )
        for row, said in zip(rows, remarks)
    ]
    write_page(
        path,
        "Series",
        f"{rows[0].day} to {rows[-1].day}",
        verdict(summary, record["warnings"], figures),
        [section(name, _charts(charted, zone)) for zone, name in enumerate(charted.zones)],
        section(
            "Dates",
            remark("A high error tells of unmasked cloud or snow, or of a missing material."),
            table(_HEADINGS, cells, _HEADINGS[2:4]),
        ),
        provenance(record),
    )


def _charts(charted: Charted, zone: int) -> Markup:
    if not charted.valid[:, zone].any():
        return remark("No date saw this zone.")
    figures = [_chart(charted, zone, material) for material in range(len(charted.colours))]
    return tag("div", figures, class_="cards")


def _chart(charted: Charted, zone: int, material: int) -> Markup:
    name, colour = list(charted.colours.items())[material]
    days, shares = charted.numbers, 100 * charted.shares[:, zone, material]
    clear, unseen = charted.clear[:, zone], np.isnan(shares)
    margin = max(0.02 * (days[-1] - days[0]), 1)
    top = max(1.05 * float(np.nanmax(charted.shares[:, :, material])) * 100, 1)
    frame = Frame(
        _DateAxis("", days[0] - margin, days[-1] + margin), Axis("Share, %", 0, top), 500, 190
    )
    filled, hollow = (frame.points(days[at], shares[at]) for at in (clear, ~clear & ~unseen))
    stripes = "".join(
        f"M{x:.1f} {frame.y(top):.0f}V{frame.y(0):.0f}" for x in frame.x(days[unseen])
    )
    dots, rings = ("".join(f"M{point}h0" for point in points) for points in (filled, hollow))
    plot = frame.drawn(
        f"The share of {name} in {charted.zones[zone]}, by date",
        tag("path", d=stripes, stroke="#d5dae0", stroke_width=2) if stripes else None,
        tag("path", d=rings, stroke="#8792a0", class_="dots") if rings else None,
        tag("path", d=rings, stroke="#fff", class_="dots", style="stroke-width:2.6")
        if rings
        else None,
        tag("path", d=f"M{' '.join(filled)}", stroke=colour, class_="line", opacity=0.6),
        tag("path", d=dots, stroke=colour, class_="dots"),
    )
    slope = float(Trend(days[clear]).of(shares[clear]))
    facts = f"median {percent(float(np.median(shares[clear])) / 100)}"
    if np.isfinite(slope):
        facts += f", trend {round(slope, 1) + 0.0:+.1f} points a year"
    heading = tag("h3", name, tag("small", f"{facts}, {counted(int(clear.sum()), 'clear date')}"))
    return tag("div", heading, plot, class_="card")
