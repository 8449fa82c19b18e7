"""Polygons or points as the reference, with a class or with a field for each material."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.errors import AmbiguousInputError, MissingFieldError, UnusableDataError
from ..core.progress import Progress
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.coverage import Outlines
from ..geo.grid import Window
from ..geo.protocol import Layer
from ..geo.regridding import square_windows
from ..geo.shapes import bounding_window, shapes_on_grid
from ..geo.wkb import POINT, POLYGON, Part
from ..inputs.names import as_name
from ..settings.fractions import AssessSettings
from .kinds import Plots, Surface, Target
from .pairing import LEFT_OUT, Namer, Pairing
from .sample_fields import is_sample
from .share_fields import field_shares, share_columns

_MOST_OVERLAP = 1.05


def read_layer_reference(
    target: Target, layer: Layer, namer: Namer, settings: AssessSettings, feedback: Feedback
) -> Surface | Plots:
    shapes = shapes_on_grid(layer, target.grid, feedback)
    are_points = _holds_points(layer, shapes)
    columns = {} if settings.reference_field else share_columns(layer, namer)
    if columns:
        pairing, shares = field_shares(layer, columns, namer, settings, feedback)
    elif namer.is_open and is_sample(layer.fields) and not settings.reference_field:
        raise UnusableDataError(
            f"'{layer.name}' has no labels yet, or their shares do not add up. Label its plots."
        )
    else:
        pairing = _classes(layer, namer, settings, feedback)
        if not are_points:
            box = bounding_window([part for shape in shapes for part in shape])
            extent = box.overlap(target.grid.window) or target.grid.window
            depth, least = 2 * len(namer.materials), settings.min_cover
            windows = square_windows(extent, depth)
            batches = partial(_by_cover, windows, Outlines(shapes), pairing, least, feedback)
            return Surface(pairing.bands, target.grid, extent, batches, are_classes=True)
        feedback.note("A point counts as wholly of its class, so a mixed pixel shows as an error.")
        shares = (pairing.targets == np.arange(len(pairing.bands))[:, None]).astype(float)
        shares[:, pairing.targets == LEFT_OUT] = np.nan
    if not are_points:
        return Plots(pairing.bands, shares, shapes, layer, not columns, "plot")
    points = [(at, part) for at, shape in enumerate(shapes) for part in shape if part.kind == POINT]
    owners, each_point = [at for at, _ in points], [[part] for _, part in points]
    layer = replace(layer, features=[layer.features[at] for at in owners])
    return Plots(pairing.bands, shares[:, owners], each_point, layer, not columns, "point")


def _holds_points(layer: Layer, shapes: Sequence[Sequence[Part]]) -> bool:
    kinds = {part.kind for shape in shapes for part in shape} & {POINT, POLYGON}
    if not kinds:
        raise UnusableDataError(
            f"'{layer.name}' has no polygon or point, or none that fits the raster's CRS. Give "
            "another reference."
        )
    if len(kinds) > 1:
        raise AmbiguousInputError(
            f"'{layer.name}' holds both points and polygons. Assess with one kind at a time."
        )
    return POINT in kinds


def _classes(layer: Layer, namer: Namer, settings: AssessSettings, feedback: Feedback) -> Pairing:
    rows = [feature.attributes for feature in layer.features]
    field = namer.class_field(rows, settings.reference_field, layer.name, feedback)
    if field is None:
        raise MissingFieldError(
            f"'{layer.name}' has no fields. Add one with the class, or one for each material."
        )
    names = [as_name(row.get(field)) for row in rows]
    if blank := [str(each.fid) for each, name in zip(layer.features, names) if not name]:
        feedback.warn(f"These features have no '{field}', and are left out: {listed(blank)}.")
    return namer.pair(names, layer.name, feedback, are_classes=True)


def _by_cover(
    windows: Sequence[Window],
    outlines: Outlines,
    pairing: Pairing,
    min_cover: float,
    feedback: Feedback,
    progress: Progress,
) -> Iterator[tuple[Window, np.ndarray]]:
    feedback.note(
        "A pixel's reference is each class's share of its labelled ground. Pixels count where at "
        f"least {min_cover:.0%} is labelled (MIN_COVER, --min-cover)."
    )
    windows, overlapping = [window for window in windows if outlines.near(window)], 0
    for done, window in enumerate(windows):
        # The last plane is for OTHER, whose index is -1.
        covers = np.zeros((len(pairing.bands) + 1, window.height, window.width))
        for feature, (rows, cols), cover in outlines.covers(window):
            progress(done / len(windows))
            if pairing.targets[feature] != LEFT_OUT:
                covers[pairing.targets[feature], rows, cols] += cover
        total = np.minimum(covers, 1, out=covers).sum(axis=0)
        overlapping += int(np.count_nonzero(total > _MOST_OVERLAP))
        usable = (total > 0) & (total >= min_cover - 1e-6) & (total <= _MOST_OVERLAP)
        yield window, covers[:-1] / np.where(usable, total, np.nan)
    if overlapping:
        feedback.warn(f"Pixels left out because polygons of two classes overlap: {overlapping:,}.")
