"""Error and bias of fractions by material, against a raster, polygons or points."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ..assessment.comparison import Comparison
from ..assessment.fraction_raster import open_fractions
from ..assessment.pairing import Namer
from ..assessment.raster_reference import compare_with_raster
from ..assessment.vector_reference import compare_with_layer
from ..core.agreement import Agreement, Errors, errors_of
from ..core.errors import UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.masks import is_raster
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..geo.staging import staged
from ..report.assessment_page import write_assessment_page
from ..settings.fractions import ASSESS_OUTPUTS, AssessSettings
from ..settings.outputs import output_paths
from ..settings.types import (
    Colours,
    Destination,
    FilePath,
    Source,
    Texts,
)
from ..spectra.safe_csv import write_csv
from ..version import __version__
from ..writing.colours import material_colours
from .interface import job

_ALL = "(all)"
_FEW_PAIRS = 30


@dataclass(frozen=True, eq=False)
class Assessment:
    """`files` maps the key of each output to its path. `overall` pools the materials' pairs."""

    files: Mapping[str, Path]
    by_material: Mapping[str, Errors]
    overall: Errors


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
        out: A folder, or a dict from "table" and "report" to files.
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
        namer = Namer(raster.names, settings.pairs)
        if isinstance(reference, Layer) or not is_raster(os.fspath(reference)):
            layer = open_layer(reference)
            staging.protect([*raster.files, layer.path])
            name, comparison = (
                layer.name,
                compare_with_layer(raster, layer, namer, settings, feedback),
            )
        else:
            other = opened.enter_context(open_fractions(reference, feedback))
            staging.protect([*raster.files, *other.files])
            name, comparison = (
                other.name,
                compare_with_raster(raster, other, namer, settings, feedback),
            )
        materials = [raster.names[band] for band in comparison.bands]
        agreements = dict(zip(materials, _compared(comparison)))
        raster.check_sums(feedback)
        result = Assessment(
            staging.targets,
            {material: errors_of([each]) for material, each in agreements.items()},
            errors_of(list(agreements.values())),
        )
        _tell(result, comparison.unit, feedback)
        if "table" in staging:
            rows = [*result.by_material.items(), (_ALL, result.overall)]
            write_csv(
                staging["table"], [("material", *Errors._fields), *((m, *e) for m, e in rows)]
            )
        if "report" in staging:
            record = {
                "inputs": {"fractions": raster.name, "reference": name},
                "settings": settings.values(),
                "decisions": feedback.notes,
                "warnings": feedback.warnings,
                "versions": {"m2pals": __version__},
                "colours": material_colours(raster.names, colours or {}),
            }
            write_assessment_page(staging["report"], record, agreements, comparison.unit)
        feedback.progress(1)
        return result


def _compared(comparison: Comparison) -> list[Agreement]:
    agreements = [Agreement() for _ in comparison.bands]
    for mapped, reference in comparison.batches:
        for agreement, *pair in zip(agreements, mapped, reference):
            agreement.add(*pair)
    return agreements


def _tell(result: Assessment, unit: str, feedback: Feedback) -> None:
    overall, by_material = result.overall, result.by_material.items()
    if not overall.n:
        raise UnusableDataError(
            f"No {unit} has both fractions and a reference. Check their position and CRS, or lower "
            "the least cover (MIN_COVER, --min-cover)."
        )
    if few := [f"{name} ({errors.n})" for name, errors in by_material if errors.n < _FEW_PAIRS]:
        feedback.warn(f"With so few {unit}s, these errors are rough: {listed(few)}.")
    each = [f"{name} {errors.rmse:.3f}" for name, errors in by_material if errors.n]
    feedback.note(
        f"Over all materials, RMSE is {overall.rmse:.3f} and MAE {overall.mae:.3f}. RMSE by "
        f"material: {listed(each, 30)}."
    )
