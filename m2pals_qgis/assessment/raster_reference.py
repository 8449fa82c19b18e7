"""A raster of fractions or of classes as the reference. The finer grid is averaged."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Callable

import numpy as np

from ..core.errors import UnusableDataError
from ..core.progress import Progress
from ..feedback import Feedback
from ..geo.category_reading import read_categories
from ..geo.grid import Window
from ..geo.regridding import Reader, square_windows
from ..inputs.names import as_name, name_key
from ..settings.fractions import AssessSettings
from .fraction_raster import FractionRaster, lying_on
from .kinds import Surface, Target
from .pairing import LEFT_OUT, Namer, Pairing
from .reference_scale import ReferenceScale

_MOST_CLASSES = 1000
_COARSER = 1.5
_NO_CLASS = ("unclassified", "nodata", "no data")


def read_raster_reference(
    target: Target,
    reference: FractionRaster,
    namer: Namer,
    settings: AssessSettings,
    feedback: Feedback,
) -> Surface:
    on_target = lying_on(reference, target, feedback)
    on_reference = lying_on(target, reference, Feedback())

    def survey() -> Iterator[np.ndarray]:
        for window in square_windows(on_reference.extent, len(reference.names)):
            feedback.check()
            yield reference.read(window)

    scale, min_cover = None, settings.min_cover
    if len(reference.names) == 1 and namer.band(reference.names[0]) < 0:
        pairing, read = _classes(reference, survey, namer, settings, feedback)
    else:
        pairing = namer.pair(reference.names, reference.name, feedback, are_classes=False)
        used = (values[pairing.targets >= 0] for values in survey())
        scale = ReferenceScale(used, settings.reference_scale, reference.name, feedback)
        read = partial(_read_fractions, reference, pairing, scale)

    is_coarser = on_reference.ratio > _COARSER
    regridding = on_reference if is_coarser else on_target
    if regridding.samples > 1:
        finer, coarser = ("fractions", "reference") if is_coarser else ("reference", "fractions")
        feedback.note(
            f"The grids differ, so means of the {finer} are compared on the pixels of the "
            f"{coarser}, where data covers at least {min_cover:.0%} of one."
        )

    def batches(progress: Progress) -> Iterator[tuple[Window, np.ndarray]]:
        depth = max(len(namer.materials), len(reference.names), regridding.samples**2)
        windows = square_windows(regridding.extent, depth)
        for done, window in enumerate(windows):
            progress(done / len(windows))
            if is_coarser:
                yield window, read(window)
            else:
                yield window, on_target.averaged(read, len(pairing.bands), window, min_cover)
        if scale:
            scale.tell_strays(feedback)

    grid, coarsening = (reference.grid, on_reference) if is_coarser else (target.grid, None)
    extent = regridding.extent or grid.window
    return Surface(pairing.bands, grid, extent, batches, scale is None, coarsening)


def _read_fractions(
    reference: FractionRaster, pairing: Pairing, scale: ReferenceScale, window: Window
) -> np.ndarray:
    values = reference.read(window)
    values[pairing.targets < 0] = 0
    return pairing.summed(scale(values))


def _classes(
    reference: FractionRaster,
    survey: Callable[[], Iterator[np.ndarray]],
    namer: Namer,
    settings: AssessSettings,
    feedback: Feedback,
) -> tuple[Pairing, Reader]:
    labels = np.empty(0)
    for values in survey():
        labels = np.union1d(labels, values[~np.isnan(values)])
        if len(labels) > _MOST_CLASSES or (labels % 1).any():
            raise UnusableDataError(
                f"'{reference.name}' holds no classes, and its band is not named like a material. "
                f"If it holds fractions, pair it as '{reference.names[0]}=MATERIAL' "
                "(PAIRS, --pair)."
            )
    if not len(labels):
        raise UnusableDataError(f"'{reference.name}' has no data where the fractions are.")
    names = _class_names(reference, labels.astype(int).tolist(), namer, settings, feedback)
    pairing = namer.pair(names, reference.name, feedback, are_classes=True)
    # NaN sorts after every label.
    targets = np.append(pairing.targets, LEFT_OUT)

    def read(window: Window) -> np.ndarray:
        found = targets[np.searchsorted(labels, reference.read(window)[0])]
        shares = (found == np.arange(len(pairing.bands))[:, None, None]).astype(np.float32)
        shares[:, found == LEFT_OUT] = np.nan
        return shares

    return pairing, read


def _class_names(
    reference: FractionRaster,
    labels: Sequence[int],
    namer: Namer,
    settings: AssessSettings,
    feedback: Feedback,
) -> list[str]:
    """A label's name in the raster's own table, or its number. Empty for unlabelled ground."""
    table, _ = read_categories(reference.dataset)
    rows = list(table.values())
    field = namer.class_field(rows, settings.reference_field, reference.name, feedback)
    names = []
    for label in labels:
        name = as_name(table.get(label, {}).get(field or ""))
        name = str(label) if namer.is_stated(str(label)) or not name else name
        # Beside a single class, 0 is the ground that is not of it.
        is_blank = name_key(name) in _NO_CLASS or (name == "0" and len(labels) > 2)
        if is_blank and namer.band(name) < 0:
            feedback.note(f"In '{reference.name}', the value {label} is taken as unlabelled.")
            name = ""
        names.append(name)
    return names
