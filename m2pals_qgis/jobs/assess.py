"""Error and bias of fractions by material, against a raster, polygons or points."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..assessment.comparison import Comparison
from ..assessment.fraction_raster import open_fractions
from ..assessment.pairing import Namer
from ..assessment.raster_reference import compare_with_raster
from ..assessment.vector_reference import compare_with_layer
from ..core.agreement import Agreement, Errors, errors_of
from ..core.errors import SettingError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.masks import is_raster
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..geo.staging import staged
from ..report.assessment_page import write_assessment_page
from ..settings.declaration import checked_settings
from ..settings.fractions import ASSESS_OUTPUTS, AssessSettings
from ..settings.outputs import Destination, output_paths
from ..spectra.safe_csv import write_csv
from ..version import __version__
from ..writing.colours import material_colours

_ALL = "(all)"
_FEW_PAIRS = 30


@dataclass(frozen=True, eq=False)
class Assessment:
    """`files` maps the key of each output to its path. `overall` pools the materials' pairs."""

    files: Mapping[str, Path]
    by_material: Mapping[str, Errors]
    overall: Errors


def assess(
    fractions: str | os.PathLike,
    reference: str | os.PathLike | Layer,
    out: Destination,
    *,
    colours: Mapping[str, str] | None = None,
    feedback: Feedback | None = None,
    **settings: Any,
) -> Assessment:
    """Compare a raster of fractions with a reference, pairing materials by name.

    `out` is a folder, or maps `table` and `report` to files. The settings are the command's flags,
    with underscores: `pairs={"roof": "impervious"}`, `min_cover=0.8`.
    """
    feedback = feedback or Feedback()
    settings = checked_settings(settings, [AssessSettings])
    options = AssessSettings.taken_from(settings)
    if options.min_cover > 1:
        raise SettingError("The least cover (MIN_COVER, --min-cover) is a share: give 0 to 1.")
    with staged(output_paths(out, ASSESS_OUTPUTS)) as staging, ExitStack() as opened:
        raster = opened.enter_context(open_fractions(fractions, feedback))
        namer = Namer(raster.names, options.pairs)
        if isinstance(reference, Layer) or not is_raster(os.fspath(reference)):
            layer = open_layer(reference)
            staging.protect([*raster.files, layer.path])
            name, comparison = (
                layer.name,
                compare_with_layer(raster, layer, namer, options, feedback),
            )
        else:
            other = opened.enter_context(open_fractions(reference, feedback))
            staging.protect([*raster.files, *other.files])
            name, comparison = (
                other.name,
                compare_with_raster(raster, other, namer, options, feedback),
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
                "settings": settings,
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
