"""Polygons, lines and points as contributions to dictionaries."""

from __future__ import annotations

from functools import partial

from ..core.wording import listed
from ..feedback import Feedback
from ..geo.grid import Grid
from ..geo.protocol import Layer
from ..geo.shapes import pixels_under, shapes_on_grid
from ..settings.dictionaries import DictionarySettings
from .contributions import Contribution
from .corrections import feature_corrections
from .count_rules import StatedCount
from .names import COUNT_FIELDS, MATERIAL_FIELDS, PINNED_FIELD, REJECTED_FIELD, as_name, find_field


def area_contributions(
    layer: Layer, grid: Grid, settings: DictionarySettings, feedback: Feedback
) -> list[Contribution]:
    material_field = find_field(layer.fields, (settings.material_field, *MATERIAL_FIELDS))
    count_field = find_field(layer.fields, (settings.count_field, *COUNT_FIELDS))
    if not layer.features:
        feedback.warn(f"'{layer.name}' has no features, or none is selected.")
    elif material_field:
        counts = f", and counts from '{count_field}'" if count_field else ""
        feedback.note(f"'{layer.name}': materials come from the field '{material_field}'{counts}.")
    else:
        feedback.warn(
            f"'{layer.name}' has no field called material, class or name, so each feature is its "
            "own material. To pool them, name a field (MATERIAL_FIELD, --material-field). It has: "
            f"{listed(layer.fields) or 'none'}."
        )
    is_corrected = find_field(layer.fields, (PINNED_FIELD, REJECTED_FIELD))
    contributions, unnamed = [], []
    for feature, parts in zip(layer.features, shapes_on_grid(layer, grid, feedback)):
        label = f"feature {feature.fid} of '{layer.name}'"
        material = as_name(feature.attributes.get(material_field or ""))
        count = as_name(feature.attributes.get(count_field or ""))
        if material_field and not material:
            unnamed.append(str(feature.fid))
        contributions.append(
            Contribution(
                material or f"{layer.name} {feature.fid}",
                layer.name,
                label,
                StatedCount(count, label) if count else None,
                pixels=partial(pixels_under, parts, grid),
                stands_alone=settings.separate_features,
                corrections=feature_corrections(layer, feature, grid) if is_corrected else (),
            )
        )
    if unnamed:
        feedback.warn(
            f"In '{layer.name}', these features have no '{material_field}', so each is its own "
            f"material: {listed(unnamed)}."
        )
    return contributions
