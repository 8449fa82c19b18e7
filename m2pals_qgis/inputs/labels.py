"""The labels of a raster as contributions to dictionaries."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from ..core.errors import EmptyDictionaryError, SettingError, UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.image import Image
from ..geo.overlay import Overlay
from ..geo.protocol import Layer
from ..geo.sampling import thin, to_positions
from ..geo.windows import plan_windows
from ..settings.jobs import UnmixSettings
from .contributions import Contribution
from .count_rules import StatedCount
from .dictionaries import PIXELS_IN_A_DICTIONARY
from .label_names import LabelName, label_names
from .names import name_key
from .scene import Scene

_MOST_LABELS = 1_000
_SCAN_SHAPE = (256, 2048)
_PROBED_PIXELS = 200
_NO_CLASS = {"unclassified", "unlabelled", "unlabeled", "nodata", "no data", "masked pixels"}


def label_contributions(
    scene: Scene, settings: UnmixSettings, feedback: Feedback
) -> tuple[list[Contribution], list[str]]:
    """One contribution a label, and the files that were read."""
    table = settings.label_names
    if not settings.labels:
        if table:
            raise SettingError("Names of labels need a label raster. Give it (LABELS, --labels).")
        return [], []
    title = os.path.basename(settings.labels)
    with closing(Overlay(settings.labels, scene.image.grid, feedback)) as overlay:
        pixels = _pixels_by_label(overlay, scene.image, title, feedback)
        names = label_names(overlay.dataset, table, settings, feedback)
        files = [overlay.dataset.path, *overlay.dataset.files]
        zero_is_class = overlay.dataset.bands[0].nodata is not None
    if table:
        files.append(table.path if isinstance(table, Layer) else os.fspath(table))
    labels = _classes(pixels, names, scene.image, feedback)
    if not labels:
        raise EmptyDictionaryError(
            f"'{title}' has no label on the image's valid pixels. Check its position, CRS and "
            "nodata value (LABELS, --labels)."
        )
    if 0 in labels and not names and not zero_is_class:
        feedback.warn(
            f"0 is not the nodata value of '{title}', so it is a label too. If it means "
            "unclassified, leave it out with 'label 0=0' (COUNTS, --count)."
        )
    contributions = []
    for label in labels:
        material, count = names.get(label, ("", ""))
        origin = f"label {label} of '{title}'"
        contributions.append(
            Contribution(
                material or f"label {label}",
                title,
                origin,
                StatedCount(count, origin) if count else None,
                pixels=partial(iter, [pixels[label]]),
                stands_alone=settings.separate_features,
            )
        )
    return contributions, files


def _pixels_by_label(
    overlay: Overlay, image: Image, title: str, feedback: Feedback
) -> dict[int, np.ndarray]:
    """A uniform sample of each label's pixel numbers, in one pass."""
    bands = sum(not band.is_alpha for band in overlay.dataset.bands)
    if bands > 1:
        raise _not_labels(title, f"{bands} bands")
    found: dict[int, np.ndarray] = {}
    for window in plan_windows(image.extent, _SCAN_SHAPE):
        feedback.check()
        values = overlay.read(window)
        rows, cols = np.nonzero(np.isfinite(values) & ~image.excluded(window))
        labels, sizes = np.unique(values[rows, cols], return_counts=True)
        if (labels % 1).any():
            raise _not_labels(title, f"values such as {labels[labels % 1 != 0][0]:g}")
        if len(found.keys() | set(labels)) > _MOST_LABELS:
            raise _not_labels(title, f"more than {_MOST_LABELS:,} different values")
        numbers = (rows + window.row) * image.grid.width + cols + window.col
        ordered = numbers[np.argsort(values[rows, cols], kind="stable")]
        for label, batch in zip(map(int, labels), np.split(ordered, np.cumsum(sizes))):
            both = np.concatenate([found.get(label, batch[:0]), batch])
            found[label] = thin(both, PIXELS_IN_A_DICTIONARY)
    if large := [label for label in sorted(found) if len(found[label]) == PIXELS_IN_A_DICTIONARY]:
        feedback.note(f"These labels are large, so their pixels are sampled: {_listed(large)}.")
    return found


def _not_labels(title: str, trait: str) -> UnusableDataError:
    return UnusableDataError(
        f"'{title}' has {trait}, so it is no label raster. Give one band of whole numbers, one for "
        "each material (LABELS, --labels)."
    )


def _classes(
    pixels: Mapping[int, np.ndarray],
    names: Mapping[int, LabelName],
    image: Image,
    feedback: Feedback,
) -> list[int]:
    """The labels that stand for a material."""
    named = {label: name_key(material) for label, (material, _) in names.items() if material}
    unclassified = {label for label in pixels if named.get(label) in _NO_CLASS}
    if named and named.get(0, "background") == "background":
        unclassified.add(0)
    # Many tools label the image's nodata too, with a value that they do not declare.
    unnamed = sorted(pixels.keys() - named.keys() - unclassified)
    unclassified.update(_on_nodata({label: pixels[label] for label in unnamed}, image, feedback))
    if left_out := sorted(unclassified & pixels.keys()):
        feedback.note(f"Labels that mean no material are left out: {_listed(left_out)}.")
    if named and (nameless := [label for label in unnamed if label not in unclassified]):
        feedback.warn(
            f"These labels have no name, so each is its own material: {_listed(nameless)}."
        )
    return sorted(pixels.keys() - unclassified)


def _on_nodata(pixels: Mapping[int, np.ndarray], image: Image, feedback: Feedback) -> list[int]:
    if not pixels:
        return []
    probes = [thin(numbers, _PROBED_PIXELS) for numbers in pixels.values()]
    positions = to_positions(np.concatenate(probes), image.grid.width)
    values = image.read_pixels(positions, lambda _: feedback.check()).values
    owners = np.repeat(list(pixels), [len(probe) for probe in probes])
    return list(pixels.keys() - set(owners[np.isfinite(values).any(axis=0)].tolist()))


def _listed(labels: Sequence[int]) -> str:
    return listed([str(label) for label in labels])
