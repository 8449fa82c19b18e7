"""Grows a few named areas into labels for the whole image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import EmptyDictionaryError, UnusableDataError
from ..core.progress import Progress, part_of
from ..core.segmentation.subspace import SubspaceClassifier, fit_classifier
from ..core.segmentation.tiles import smooth_strips
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.image import Image
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..geo.sampling import thin, to_positions
from ..geo.staging import staged
from ..inputs.areas import area_contributions
from ..inputs.batches import pixel_batches, progress_in, row_strips
from ..inputs.contributions import Contribution, share_pixels
from ..inputs.names import COUNT_FIELDS, name_key, require_field
from ..inputs.preparing import prepare_scene
from ..settings.dictionaries import DictionarySettings
from ..settings.labels import MOST_LABELS, GrowSettings
from ..settings.types import (
    Colours,
    FilePath,
    Numbers,
    Source,
    Texts,
)
from ..writing.colours import material_colours
from ..writing.label_raster import (
    Labelling,
    label_paths,
    labelling_progress,
    write_labels,
)
from .interface import job

_TRAINING_PIXELS = 2_000
_HELD_PIXELS = 200_000


@dataclass(frozen=True, eq=False)
class _Class:
    """`held` are the numbers of the pixels that keep this label, and `pixels` teach it."""

    name: str
    held: np.ndarray
    pixels: np.ndarray


@job(GrowSettings)
def grow_areas(
    raster: FilePath,
    areas: Source,
    out: FilePath,
    *,
    polygons: FilePath | None = None,
    colours: Colours | None = None,
    feedback: Feedback | None = None,
    material_field: str = "",
    smoothness: float = 2.0,
    exclude: str = "",
    bad_bands: Numbers = "",
    sensor: str | None = None,
    wavelengths: Numbers | Texts | FilePath = "",
    widths: Numbers | float | FilePath = "",
    mask: Source | None = None,
    mask_values: Numbers | int = "",
    invert_mask: bool = False,
    extent: Numbers = "",
    raster_scale: float | None = None,
    raster_offset: float | None = None,
    resolution: str | int | None = None,
    keep_clouds: bool = False,
) -> Labelling:
    """Give each pixel of an image one of the materials of a few small areas.

    Args:
        raster: The image.
        areas: Small areas, each of one named material.
        out: The GeoTIFF of labels.
        polygons: A vector file, to write the labels as areas too.
        colours: `#rrggbb` by material.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import grow_areas, write_example
        >>> example = write_example("example")
        >>> "soil" in grow_areas(example["scene"], example["areas"], "labels.tif").colours
        True
    """
    settings, feedback = GrowSettings.taken_from(locals()), feedback or Feedback()
    sampling, fitting = part_of(feedback.progress, 0, 0.1), part_of(feedback.progress, 0.1, 0.2)
    with staged(label_paths(out, polygons)) as staging:
        with prepare_scene(raster, settings, feedback, sampling) as scene:
            layer, image = open_layer(areas, scene.image.grid), scene.image
            staging.protect([*scene.files, layer.path])
            materials = _materials(layer, image, settings.material_field, feedback)
            classes = [_class_of(members, image, feedback) for members in materials]
            classifier = fit_classifier([each.pixels for each in classes], fitting)
            costs = _cost_strips(image, classifier, classes, labelling_progress(staging, feedback))
            strips = smooth_strips(costs, settings.smoothness, lambda _: feedback.check())
            named = material_colours([each.name for each in classes], colours or {})
            return write_labels(strips, image, named, staging, feedback)


def _materials(
    layer: Layer, image: Image, field: str, feedback: Feedback
) -> list[list[Contribution]]:
    require_field(field, "MATERIAL_FIELD, --material-field", [(layer.name, layer.fields)], feedback)
    counts = set(COUNT_FIELDS) - {name_key(field)}  # they play no part here
    layer = replace(layer, fields=[each for each in layer.fields if name_key(each) not in counts])
    groups: dict[str, list[Contribution]] = {}
    for each in area_contributions(layer, image.grid, DictionarySettings(field), feedback):
        groups.setdefault(name_key(each.material), []).append(each)
    if not 2 <= len(groups) <= MOST_LABELS:
        raise UnusableDataError(
            f"Growing needs areas of 2 to {MOST_LABELS} materials, but '{layer.name}' has "
            f"{len(groups):,}. Check the areas (AREAS, --areas) and the field that names them "
            "(MATERIAL_FIELD, --material-field)."
        )
    return list(groups.values())


def _class_of(members: Sequence[Contribution], image: Image, feedback: Feedback) -> _Class:
    name = members[0].material
    held, _ = share_pixels(members, _HELD_PIXELS, feedback.check)
    shares = [thin(share, max(_TRAINING_PIXELS // len(members), 1)) for share in held]
    positions = to_positions(np.concatenate(shares), image.grid.width)
    values, valid = image.read_pixels(positions, lambda _: feedback.check())
    if not valid.any():
        raise EmptyDictionaryError(
            f"No area of '{name}' lies on valid pixels. Move its areas onto the image, check their "
            "CRS, or remove them."
        )
    of_members = np.split(valid, np.cumsum([len(share) for share in shares])[:-1])
    if unused := [member.label for member, ok in zip(members, of_members) if not ok.any()]:
        feedback.warn(f"Not used for '{name}', as no valid pixel is there: {listed(unused, 3)}.")
    return _Class(name, np.unique(np.concatenate(held)), values[:, valid].T)


def _cost_strips(
    image: Image, classifier: SubspaceClassifier, classes: Sequence[_Class], progress: Progress
) -> Iterator[np.ndarray]:
    for strip in row_strips(image):
        costs = np.full((strip.height, strip.width, len(classes)), np.nan, dtype=np.float32)
        for places, pixels in pixel_batches(image, strip, progress_in(strip, image, progress)):
            numbers = places @ (image.grid.width, 1)
            inside = np.column_stack([_among(numbers, each.held) for each in classes])
            forbidden = inside.any(axis=1, keepdims=True) & ~inside
            free = classifier.costs(pixels)
            costs[tuple((places - strip[:2]).T)] = np.where(forbidden, np.inf, free)
        yield costs


def _among(numbers: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return ordered.take(np.searchsorted(ordered, numbers), mode="clip") == numbers
