"""The maps of a series: a folder and one raster of fractions for each date."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any

from ..assessment.stack import write_summaries
from ..core.errors import UnusableDataError
from ..core.progress import Progress
from ..core.trend import median_with_gaps
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.staging import staged
from ..inputs.dated_scenes import DatedScene
from ..mapping.fingerprint import fingerprint
from ..mapping.finished import finished_files, mark_finished
from ..report.markup import counted
from ..settings.files import FileSettings
from ..settings.outputs import FRACTIONS, RUN
from ..writing.series_results import SeriesDate
from ..writing.style_files import write_fraction_styles
from .apply import apply_endmembers
from .scene_jobs import SceneJob, SceneOutcome, cancelling_with, run_jobs

# Some dates have no cloud and some have much. That is worth a warning only if it holds for all.
_WEATHER = ("The mask leaves out no pixel", "The quality layers mark")


def unmix_dates(
    scenes: Sequence[DatedScene],
    out: Path,
    arguments: Mapping[str, Any],
    feedback: Feedback,
    progress: Progress,
    client: Any,
) -> tuple[list[SeriesDate], dict[str, str]]:
    """The dates in order, and why each failed image failed."""
    by_day = {day: list(own) for day, own in groupby(scenes, lambda scene: scene.day)}
    jobs = [
        SceneJob(
            apply_endmembers,
            scene.raster,
            out / str(day) / (str(at + 1) if len(own) > 1 else ""),
            {
                **arguments,
                "mask": scene.mask or arguments.get("mask"),
                "without": ["abundances", "report"],
            },
            may_be_hidden=True,
        )
        for day, own in by_day.items()
        for at, scene in enumerate(own)
    ]
    feedback.note(
        f"The series has {counted(len(jobs), 'image')} on {counted(len(by_day), 'date')}, from "
        f"{scenes[0].day} to {scenes[-1].day}."
    )
    # Each image's messages are in its own record. Here they would drown the rest.
    quiet = Feedback(is_cancelled=cancelling_with(feedback))
    outcomes = dict(zip(scenes, run_jobs(jobs, quiet, progress, client)))
    failures = {scene.raster: each.failure for scene, each in outcomes.items() if each.failure}
    if not any(each.files for each in outcomes.values()):
        raise _nothing_mapped(failures)
    if kept := sum(each.is_kept for each in outcomes.values()):
        feedback.note(f"{kept:,} of {len(jobs):,} images are kept from an earlier run.")
    warnings: dict[date, list[str]] = {}
    days: list[SeriesDate] = []
    for day, own in by_day.items():
        done = [outcomes[scene] for scene in own]
        records = [_record(each) for each in done if each.files]
        warnings[day] = [text for record in records for text in record["warnings"]]
        fractions = [file for each in done for file in each.files if file.name == FRACTIONS.file]
        if fractions and len(own) > 1:
            compression = FileSettings.taken_from(arguments).compression
            fractions = [_mosaic(fractions, records[0]["colours"], compression, feedback)]
        is_first = not any(each.record for each in days)
        days.append(
            SeriesDate(
                day,
                [Path(scene.raster).name for scene in own],
                next(iter(fractions), None),
                max((record["relative_error"] for record in records), default=None),
                next(filter(None, (each.failure for each in done)), ""),
                records[0] if records and is_first else {},
            )
        )
    for failure in dict.fromkeys(failures.values()):
        names = [Path(raster).name for raster in failures if failures[raster] == failure]
        feedback.warn(f"Left out: {listed(names)}. {failure}")
    _warn_once_of_each(warnings, sum(bool(each.fractions) for each in days), feedback)
    _warn_of_strays(out, days, feedback)
    return days, failures


def _nothing_mapped(failures: Mapping[str, str]) -> UnusableDataError:
    for raster, failure in failures.items():
        return UnusableDataError(f"No image could be unmixed. '{Path(raster).name}': {failure}")
    return UnusableDataError(
        "No image has a pixel that its nodata value and its mask leave. Check which values of the "
        "masks stand for cloud.",
        settings=["mask_values"],
    )


def _record(done: SceneOutcome) -> dict[str, Any]:
    file = next(each for each in done.files if each.name == RUN.file)
    return dict(json.loads(file.read_text(encoding="utf-8")))


def _mosaic(
    parts: Sequence[Path], colours: Mapping[str, str], compression: str, feedback: Feedback
) -> Path:
    """A date's images as one, so that ground where they overlap counts once."""
    target = parts[0].parents[1] / FRACTIONS.file
    mark, identity = target.with_name(".m2pals-joined"), fingerprint(parts)
    if finished_files(mark, identity) is None:
        with staged({"mosaic": target}) as staging:
            summaries = {staging["mosaic"]: median_with_gaps}
            write_summaries(parts, summaries, compression, lambda _: feedback.check())
            write_fraction_styles(staging["mosaic"], colours)
        mark_finished(mark, identity, [target])
    return target


def _warn_once_of_each(
    warnings: Mapping[date, Sequence[str]], mapped: int, feedback: Feedback
) -> None:
    """Warnings that differ only in figures and names are one."""
    kinds: dict[str, dict[date, str]] = {}
    for day, texts in warnings.items():
        for text in texts:
            kinds.setdefault(re.sub(r"'.*?'|[\d.,]+", "", text)[:40], {}).setdefault(day, text)
    for by_day in kinds.values():
        (first, text), *others = by_day.items()
        if text.startswith(_WEATHER) and len(by_day) < mapped:
            continue
        more = f" and {counted(len(others), 'other date')}" if others else ""
        feedback.warn(f"On {first}{more}: {text}")


def _warn_of_strays(out: Path, days: Sequence[SeriesDate], feedback: Feedback) -> None:
    current = {each.fractions for each in days}
    found = sorted(out.glob(f"????-??-??/{FRACTIONS.file}"))
    if strays := [file.parent.name for file in found if file not in current]:
        feedback.warn(
            f"The maps in these folders are of an earlier run, and are not in the table: "
            f"{listed(strays)}. To add dates, give the earlier images too: they are not redone."
        )
