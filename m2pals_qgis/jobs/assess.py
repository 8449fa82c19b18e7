"""Error and bias of fractions by material, against a raster, polygons or points."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ..assessment.assessing import findings_of
from ..assessment.fraction_raster import open_fractions
from ..assessment.judging import tell_areas, tell_errors, warn_of_reuse
from ..assessment.kinds import Surface
from ..assessment.references import open_reference
from ..core.agreement import Errors, errors_of
from ..core.survey.areas import Area
from ..feedback import Feedback
from ..geo.staging import Staging, staged
from ..geo.writing import result_raster
from ..report.assessment_page import write_assessment_page
from ..settings.fractions import ASSESS_OUTPUTS, AssessSettings
from ..settings.outputs import output_paths
from ..settings.types import Colours, Destination, FilePath, Source, Texts
from ..spectra.safe_csv import write_csv
from ..version import __version__
from ..writing.colour_view import view_colours
from ..writing.colours import material_colours
from ..writing.style_files import write_change_style
from .interface import job

_ALL = "(all)"
_AREA_COLUMNS = ("area_m2", "area_low_m2", "area_high_m2", "mapped_m2")


@dataclass(frozen=True, eq=False)
class Assessment:
    """`files` maps the key of each output to its path. `overall` pools the materials' pairs.

    `areas` is empty unless the reference is a sample of check plots. `confusion` is the share of
    the compared ground by its largest material, as [mapped][reference].
    """

    files: Mapping[str, Path]
    by_material: Mapping[str, Errors]
    overall: Errors
    areas: Mapping[str, Area]
    confusion: Mapping[str, Mapping[str, float]]


@job(AssessSettings)
def assess(
    fractions: FilePath,
    reference: Source,
    out: Destination,
    *,
    colours: Colours | None = None,
    feedback: Feedback | None = None,
    reference_field: str = "",
    pairs: Texts | Mapping[str, str] = (),
    min_cover: float = 0.95,
    reference_scale: float | None = None,
) -> Assessment:
    """Compare a raster of fractions with a reference, pairing materials by name.

    Args:
        fractions: A raster with a band of fractions for each material.
        reference: A raster of fractions or classes, or polygons or points with either.
        out: A folder, or a dict from "table", "report", "errors" and "confusion" to files.
        colours: `#rrggbb` by material.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import assess, write_example
        >>> example = write_example("example")
        >>> truth = example["true_fractions"]
        >>> assess(truth, truth, "assessment").overall.mae
        0.0
    """
    settings, feedback = AssessSettings.taken_from(locals()), feedback or Feedback()
    with staged(output_paths(out, ASSESS_OUTPUTS)) as staging, ExitStack() as opened:
        raster = opened.enter_context(open_fractions(fractions, feedback))
        known = opened.enter_context(
            open_reference(reference, raster, raster.names, settings, feedback)
        )
        staging.protect([*raster.files, *known.files])
        cover, write = known.cover, None
        names = [raster.names[band] for band in cover.bands]
        if "errors" in staging:
            grid = cover.grid if isinstance(cover, Surface) else raster.grid
            write = opened.enter_context(result_raster(staging["errors"], grid, names)).write
            write_change_style(staging["errors"])
        findings = findings_of(raster, cover, settings.min_cover, feedback, write)
        raster.check_sums(feedback)
        result = Assessment(
            staging.targets,
            {name: errors_of([each]) for name, each in findings.agreements.items()},
            errors_of(list(findings.agreements.values())),
            findings.areas,
            {name: dict(zip(names, row)) for name, row in zip(names, findings.confusion.tolist())},
        )
        tell_errors(result.by_material, result.overall, cover.unit, feedback)
        warn_of_reuse(raster, known, feedback)
        tell_areas(findings, cover, feedback)
        _write_tables(staging, result)
        if "report" in staging:
            record = {
                "inputs": {"fractions": raster.name, "reference": known.name},
                "settings": settings.values(),
                "decisions": feedback.notes,
                "warnings": feedback.warnings,
                "versions": {"m2pals": __version__},
                "colours": material_colours(
                    raster.names, {**view_colours(fractions), **(colours or {})}
                ),
            }
            write_assessment_page(staging["report"], record, findings)
        feedback.progress(1)
        return result


def _write_tables(staging: Staging, result: Assessment) -> None:
    if "table" in staging:
        blank = [None] * len(_AREA_COLUMNS)
        rows = [
            (name, *errors.row(), *result.areas.get(name, blank)[: len(blank)])
            for name, errors in result.by_material.items()
        ]
        heading = "material", *Errors.COLUMNS, *_AREA_COLUMNS
        write_csv(staging["table"], [heading, *rows, (_ALL, *result.overall.row(), *blank)])
    if "confusion" in staging:
        shares = [(name, *row.values()) for name, row in result.confusion.items()]
        write_csv(staging["confusion"], [("mapped", *result.confusion), *shares])
