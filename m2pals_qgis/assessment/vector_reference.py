"""Polygons or points as the reference, with a class or with a field for each material."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..core.errors import AmbiguousInputError, MissingFieldError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.coverage import Outlines
from ..geo.protocol import Layer
from ..geo.regridding import square_windows
from ..geo.shapes import shapes_on_grid
from ..geo.windows import group_by_window
from ..geo.wkb import POINT, POLYGON, Part
from ..inputs.names import as_name
from ..settings.fractions import AssessSettings
from .comparison import Comparison, ReferenceScale
from .fraction_raster import FractionRaster
from .pairing import LEFT_OUT, Namer, Pairing
from .zone_sums import sum_zones

_POINT_WINDOW = (256, 256)
_MOST_OVERLAP = 1.05


def compare_with_layer(
    fractions: FractionRaster,
    layer: Layer,
    namer: Namer,
    settings: AssessSettings,
    feedback: Feedback,
) -> Comparison:
    shapes = shapes_on_grid(layer, fractions.grid, feedback)
    are_points = _holds_points(layer, shapes)
    fields = [field for field in layer.fields if namer.band(field) >= 0]
    if fields and not settings.reference_field:
        pairing, shares = _field_shares(layer, namer, settings, feedback)
    else:
        pairing = _classes(layer, namer, settings, feedback)
        if not are_points:
            batches = _by_cover(fractions, Outlines(shapes), pairing, settings, feedback)
            return Comparison(pairing.bands, "pixel", batches)
        feedback.note("A point counts as wholly of its class, so a mixed pixel shows as an error.")
        shares = (pairing.targets == np.arange(len(pairing.bands))[:, None]).astype(float)
        shares[:, pairing.targets == LEFT_OUT] = np.nan
    if are_points:
        owners, mapped = _at_points(fractions, shapes, feedback)
        shares = shares[:, owners]
    else:
        mapped = _over_plots(fractions, layer, Outlines(shapes), settings, feedback)
    unit = "point" if are_points else "plot"
    if lost := np.count_nonzero(np.isnan(mapped[0])):
        feedback.note(f"{lost:,} of {mapped.shape[1]:,} {unit}s lie off the raster or on nodata.")
    return Comparison(pairing.bands, unit, iter([(mapped[list(pairing.bands)], shares)]))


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


def _field_shares(
    layer: Layer, namer: Namer, settings: AssessSettings, feedback: Feedback
) -> tuple[Pairing, np.ndarray]:
    """The pairing, and (its bands, features)."""
    columns = {
        field: [each.attributes.get(field) for each in layer.features] for field in layer.fields
    }
    numbers = {field: np.array(list(map(_number, cells))) for field, cells in columns.items()}
    # Other fields of numbers are named too, in case one is a misspelt material.
    fields = [
        field
        for field in layer.fields
        if namer.band(field) >= 0 or (field != "fid" and np.isfinite(numbers[field]).any())
    ]
    pairing = namer.pair(fields, layer.name, feedback, are_classes=False)
    values = np.array([numbers[field] for field in fields])
    values[pairing.targets < 0] = 0
    if unknown := np.count_nonzero(np.isnan(values)):
        feedback.warn(f"{unknown:,} fractions of '{layer.name}' are empty or text, and left out.")
    scale = ReferenceScale([values], settings.reference_scale, layer.name, feedback)
    shares = pairing.summed(scale(values))
    scale.tell_strays(feedback)
    return pairing, shares


def _number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", ".").rstrip("% "))
    except ValueError:
        return np.nan


def _at_points(
    fractions: FractionRaster, shapes: Sequence[Sequence[Part]], feedback: Feedback
) -> tuple[list[int], np.ndarray]:
    """Each point's feature, and the (materials, points) of the pixels under them."""
    points = [(at, part) for at, shape in enumerate(shapes) for part in shape if part.kind == POINT]
    positions = np.floor([part.rings[0][0, ::-1] for _, part in points]).astype(np.int64)
    grid = fractions.grid
    inside = np.flatnonzero(((positions >= 0) & (positions < grid.window[2:])).all(axis=1))
    values = np.full((len(fractions.names), len(points)), np.nan)
    groups = group_by_window(positions[inside], _POINT_WINDOW, _POINT_WINDOW[0])
    for done, (window, members) in enumerate(groups):
        feedback.progress(done / len(groups))
        rows, cols = (positions[inside[members]] - window[:2]).T
        values[:, inside[members]] = fractions.read_whole(window)[:, rows, cols]
    return [owner for owner, _ in points], values


def _over_plots(
    fractions: FractionRaster,
    layer: Layer,
    outlines: Outlines,
    settings: AssessSettings,
    feedback: Feedback,
) -> np.ndarray:
    """(materials, plots)."""
    feedback.note("Each polygon is compared with the mean of the fractions inside it.")
    areas, mapped, whole = sum_zones(fractions, layer, outlines, feedback.progress)
    enough = (mapped > 0) & (mapped >= (settings.min_cover - 1e-6) * whole)
    return areas.T / np.where(enough, mapped, np.nan)


def _by_cover(
    fractions: FractionRaster,
    outlines: Outlines,
    pairing: Pairing,
    settings: AssessSettings,
    feedback: Feedback,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    feedback.note(
        "A pixel's reference is each class's share of its labelled ground. Pixels count where at "
        f"least {settings.min_cover:.0%} is labelled (MIN_COVER, --min-cover)."
    )
    windows = square_windows(fractions.grid.window, 2 * len(fractions.names))
    windows, overlapping = [window for window in windows if outlines.near(window)], 0
    for done, window in enumerate(windows):
        # The last plane is for OTHER, whose index is -1.
        covers = np.zeros((len(pairing.bands) + 1, window.height, window.width))
        for feature, (rows, cols), cover in outlines.covers(window):
            feedback.progress(done / len(windows))
            if pairing.targets[feature] != LEFT_OUT:
                covers[pairing.targets[feature], rows, cols] += cover
        total = np.minimum(covers, 1, out=covers).sum(axis=0)
        overlapping += int(np.count_nonzero(total > _MOST_OVERLAP))
        usable = (total > 0) & (total >= settings.min_cover - 1e-6) & (total <= _MOST_OVERLAP)
        mapped = fractions.read_whole(window, pairing.bands)
        yield mapped[:, usable], covers[:-1, usable] / total[usable]
    if overlapping:
        feedback.warn(f"Pixels left out because polygons of two classes overlap: {overlapping:,}.")
