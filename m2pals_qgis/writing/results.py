"""The last step: a run's tables, record and report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of
from ..endmembers.table import EndmemberTable
from ..feedback import Feedback
from ..geo.categories import write_categories
from ..geo.staging import Staging
from ..mapping.fitting import Fitted
from ..mapping.image_pass import Mapped
from ..settings.jobs import Request
from ..settings.outputs import left_behind
from ..spectra.endmember_table import write_endmember_table
from .colours import material_colours
from .kept_inputs import keep_inputs
from .points import write_points
from .record import run_record, write_record
from .run_report import write_report
from .style_files import write_fraction_styles


@dataclass(frozen=True, eq=False)
class Result:
    """What a run gave.

    `files` maps the key of each output to its path, and `colours` each material to `#rrggbb`, in
    the order of the fraction bands. `endmembers` is a list of `Endmember`, which `apply_endmembers`
    takes like the written table. `relative_error` is that of the whole image, as a fraction.
    `record` is the content of run.json.
    """

    files: Mapping[str, Path]
    endmembers: EndmemberTable
    colours: Mapping[str, str]
    relative_error: float
    record: Mapping[str, Any]


def write_results(
    request: Request,
    choice: Choice,
    fitted: Fitted,
    mapped: Mapped,
    staging: Staging,
    feedback: Feedback,
) -> Result:
    if stale := left_behind(staging.targets.values(), choice.files):
        feedback.warn(
            "These files beside the results are of an earlier run, and do not belong to this one: "
            f"{', '.join(path.name for path in stale)}. Delete them, or use another folder."
        )
    advice, error = fitted.advice, mapped.totals.relative_error
    for each in advice:
        feedback.warn(each.message)
    colours = material_colours(materials_of(choice.endmembers), request.colours)
    table = EndmemberTable(choice.advised_only(advice), choice.scene.bands, fitted.carried)
    record = run_record(
        request,
        choice,
        advice,
        feedback,
        **fitted.record,
        options=fitted.options,
        colours=colours,
        pixels_unmixed=mapped.totals.pixels,
        relative_error=error,
        outputs=staging.targets,
        **(keep_inputs(request, choice, staging) if "run" in staging else {}),
    )
    if "fractions" in staging:
        write_fraction_styles(staging["fractions"], colours)
    if "dominant" in staging:
        write_categories(staging["dominant"], list(colours), list(colours.values()))
    if "endmembers" in staging:
        write_endmember_table(staging["endmembers"], table.as_library())
    if "points" in staging:
        write_points(staging["points"], table, choice.scene.image.grid)
    if mapped.canvas:
        write_report(staging["report"], record, choice, mapped.canvas)
    if "run" in staging:
        write_record(staging["run"], record)
    feedback.check()
    if mapped.runner:
        mapped.runner.clear()
    return Result(staging.targets, table, colours, error, record)
