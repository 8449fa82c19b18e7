"""The table and the page of a series."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..assessment.date_sums import date_sums, shares_of
from ..assessment.fraction_raster import open_fractions
from ..core.errors import UnusableDataError
from ..core.progress import Progress, part_of
from ..feedback import Feedback
from ..geo.ground import is_on_a_globe
from ..geo.protocol import Layer
from ..geo.staging import Staging
from ..mapping.fingerprint import fingerprint
from ..mapping.finished import finished_files, mark_finished
from ..report.series_page import MOST_CHARTS, Charted, DateRow, write_series_page
from ..spectra.safe_csv import format_number, guard_text

_COLUMNS = ("date", "zone_fid", "material", "share", "m2", "valid_share")


class SeriesDate(NamedTuple):
    """`fractions` is None if the date failed or is all cloud. The first map has a `record`."""

    day: date
    images: Sequence[str]
    fractions: Path | None
    relative_error: float | None
    failure: str
    record: Mapping[str, Any]


def write_series(
    days: Sequence[SeriesDate],
    zones: Layer | None,
    colours: Mapping[str, str],
    inputs: Mapping[str, object],
    staging: Staging,
    feedback: Feedback,
    progress: Progress,
) -> None:
    """One date's sums are in memory at a time, besides those of the zones that get charts."""
    fids = [each.fid for each in zones.features] if zones else [1]
    names = _zone_names(zones)[: max(MOST_CHARTS // len(colours), 1)]
    materials = [guard_text(name) for name in colours]
    # Excel reads UTF-8 only after a byte-order mark, which other programs can do without.
    encoding = "ascii" if "".join(materials).isascii() else "utf-8-sig"
    charted, seen = {}, {}
    with open(staging["table"], "w", encoding=encoding, errors="replace", newline="") as file:
        table = csv.writer(file)
        table.writerow(_COLUMNS)
        for day, sums in _sums(days, zones, (len(fids), len(colours) + 2), feedback, progress):
            for fid, shares, areas, valid in zip(fids, *shares_of(sums)):
                for material, share, area in zip(materials, shares, areas):
                    figures = round(share, 6), round(area, 2), round(valid, 6)
                    table.writerow([day, fid, material, *map(format_number, figures)])
            charted[day] = sums[: len(names)].copy()
            seen[day] = float(shares_of(sums.sum(axis=0))[2])
    if zones and not any(seen.values()):
        raise UnusableDataError(
            f"No zone of '{zones.name}' lies on a pixel that has data. Check their position and "
            "CRS. The dates' maps are finished, and a repeat keeps them."
        )
    stacked = np.array(list(charted.values()))
    _warn_of_grids(days, zones is not None, feedback)
    if len(names) < len(fids):
        feedback.warn(
            f"The page has charts for the first {len(names):,} of {len(fids):,} zones. The table "
            "has all."
        )
    first = next(each for each in days if each.record)
    record = {
        **first.record,
        "inputs": inputs,
        "settings": {**first.record["settings"], "mask": None},
        "warnings": feedback.warnings,
        "decisions": [*feedback.notes, *(f"{first.day}: {e}" for e in first.record["decisions"])],
    }
    rows = [
        DateRow(
            each.day, ", ".join(each.images), seen.get(each.day), each.relative_error, each.failure
        )
        for each in days
    ]
    shares, _, valid = shares_of(stacked)
    content = Charted(list(charted), names, colours, shares, valid)
    write_series_page(staging["report"], record, content, rows)


def _sums(
    days: Sequence[SeriesDate],
    zones: Layer | None,
    shape: tuple[int, int],
    feedback: Feedback,
    progress: Progress,
) -> Iterator[tuple[date, np.ndarray]]:
    """Of each date that did not fail. They are kept beside its fractions, for a repeat."""
    outlines = fingerprint([], zones and (zones.crs, [each.wkb for each in zones.features]))
    said = Feedback()
    for at, each in enumerate(days):
        progress(at / len(days))
        if each.fractions is None:
            if not each.failure:
                yield each.day, np.zeros(shape)
            continue
        kept, mark = map(each.fractions.with_name, (".m2pals-sums.npy", ".m2pals-summed"))
        identity = fingerprint([each.fractions], outlines)
        if finished_files(mark, identity) is None:
            part = part_of(progress, at / len(days), (at + 1) / len(days))
            np.save(kept, date_sums(each.fractions, zones, said, part))
            mark_finished(mark, identity, [kept])
        yield each.day, np.load(kept)
    for text in dict.fromkeys(said.warnings):
        feedback.warn(text)


def _warn_of_grids(days: Sequence[SeriesDate], has_zones: bool, feedback: Feedback) -> None:
    grids = []
    for fractions in filter(None, (each.fractions for each in days)):
        with open_fractions(fractions, Feedback()) as raster:
            grids.append(raster.grid)
    if not is_on_a_globe(grids[0].crs):
        feedback.warn(
            "The images have no CRS, or a local one, so one map unit is taken as one metre."
        )
    corners = np.array(
        [grid.to_map(np.array([[0, 0], [grid.width, grid.height]])) for grid in grids]
    )
    if not has_zones and np.ptp(corners, axis=0).max() > 0.01 * np.ptp(corners[0], axis=0).max():
        feedback.warn(
            "The images differ in extent, so each date's shares are of other ground. Give zones to "
            "compare the same ground."
        )


def _zone_names(zones: Layer | None) -> list[str]:
    """By a field called name or the like, or else by the first that holds text."""
    if zones is None:
        return ["The whole image"]
    texts = [
        field
        for field in zones.fields
        if any(isinstance(each.attributes.get(field), str) for each in zones.features)
    ]
    field = min(texts, key=lambda name: "name" not in name.lower(), default="")
    return [
        f"{name} (zone {each.fid})" if (name := each.attributes.get(field)) else f"Zone {each.fid}"
        for each in zones.features
    ]
