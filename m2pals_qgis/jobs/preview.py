"""A quick look at what `unmix` would give, again and again while the areas change."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.progress import Progress, part_of
from ..endmembers.choosing import Choice, Source, choose_endmembers
from ..endmembers.endmember import Endmember, materials_of, spectra_of
from ..feedback import Feedback
from ..geo.grid import Grid, Window
from ..geo.image import Block, Image
from ..inputs.scene import Scene, open_scene
from ..mapping.estimators import Estimate
from ..mapping.maps import Maps
from ..mapping.options import estimator_with_options
from ..mapping.thumbnails import colour_channels
from ..settings.declaration import checked_settings
from ..settings.image import ImageSettings
from ..settings.jobs import UNMIX_SETTINGS
from ..writing.colours import material_colours

_LATTICE_SIDE = 160


@dataclass(frozen=True, eq=False)
class Preview:
    """The endmembers that the full run will choose, and its maps on a lattice of pixels.

    The lattice lies at `rows` and `cols` of `grid`. `fractions` is (materials, rows, columns), in
    the order of `colours`, and `rmse` is (rows, columns). `relative_error` is the lattice's.
    `counts` are those of all materials that take part, also those that give no endmember.
    """

    grid: Grid
    wavelengths: np.ndarray | None
    endmembers: Sequence[Endmember]
    colours: Mapping[str, str]
    counts: Mapping[str, str]
    rows: np.ndarray
    cols: np.ndarray
    fractions: np.ndarray
    rmse: np.ndarray
    relative_error: float
    notes: Sequence[str]
    warnings: Sequence[str]


@dataclass(frozen=True, eq=False)
class PixelFit:
    """`spectrum` and `fit` are on all of the raster's bands. All is NaN for a nodata pixel."""

    row: int
    col: int
    spectrum: np.ndarray
    fit: np.ndarray
    fractions: Mapping[str, float]
    relative_error: float


class Composite(NamedTuple):
    """The bands to show as red, green and blue, from 1, and the low and high value of each."""

    bands: list[int]
    limits: list[list[float]]


class Previewer:
    """Keeps the raster open, and its samples in memory, between updates. For one thread."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._opened: _OpenRaster | None = None
        self._model: _Model | None = None

    def close(self) -> None:
        """Let go of the raster. The next update opens it again."""
        self._opened = self._model = None
        self._cleanup.close()

    def update(
        self,
        raster: str | os.PathLike,
        *,
        areas: Sequence[Source] = (),
        libraries: Sequence[Source] = (),
        colours: Mapping[str, str] | None = None,
        feedback: Feedback | None = None,
        **settings: Any,
    ) -> Preview:
        """The arguments are those of `unmix`."""
        feedback = feedback or Feedback()
        settings = checked_settings(settings, UNMIX_SETTINGS)
        self._model = None
        opened = self._open(raster, ImageSettings.taken_from(settings), feedback)
        choosing = part_of(feedback.progress, 0.3, 1)
        choice = choose_endmembers(opened.scene, areas, libraries, settings, feedback, choosing)
        model = _Model(choice, settings, feedback)
        estimate, maps = model.solve(opened.lattice_on(choice.scene.image.bands))
        feedback.check()
        self._model = model
        return Preview(
            choice.scene.image.grid,
            choice.scene.bands.wavelengths,
            choice.endmembers,
            material_colours(model.materials, colours or {}),
            {pool.material: str(pool.dictionary.count) for pool in choice.pools},
            opened.rows,
            opened.cols,
            maps["fractions"],
            maps["rmse"][0],
            _relative_error(estimate),
            [*opened.messages.notes, *feedback.notes],
            [
                *(advice.message for advice in choice.advice),
                *opened.messages.warnings,
                *feedback.warnings,
            ],
        )

    def fit_at(self, x: float, y: float) -> PixelFit | None:
        """The last update's fit at a point in the raster's CRS. None outside, or without one."""
        if self._model is None:
            return None
        scene = self._model.choice.scene
        grid = scene.image.grid
        col, row = grid.to_pixels(np.array([[x, y]]))[0]
        if not (0 <= row < grid.height and 0 <= col < grid.width):
            return None
        block = scene.image.read(Window(int(row), int(col), 1, 1))
        spectrum = scene.on_all_bands(block.values[:, 0].T)[0]
        estimate, maps = self._model.solve(block)
        fit = estimate.abundances[:, 0].T @ spectra_of(self._model.choice.endmembers, scene)
        fractions = dict(zip(self._model.materials, maps["fractions"].ravel().tolist()))
        error = _relative_error(estimate)
        return PixelFit(int(row), int(col), spectrum, scene.on_all_bands(fit)[0], fractions, error)

    def composite(
        self, raster: str | os.PathLike, *, feedback: Feedback | None = None, **settings: Any
    ) -> Composite:
        """Natural colours, or bands spread over the spectrum where there are none."""
        of_image = ImageSettings.taken_from(checked_settings(settings, UNMIX_SETTINGS))
        scene = self._open(raster, of_image, feedback or Feedback()).scene
        bands = np.array(scene.image.bands)[colour_channels(scene)]
        limits = np.nanpercentile(scene.sample[:, bands], (2, 98), axis=0).T
        return Composite((bands + 1).tolist(), limits.tolist())

    def _open(
        self, raster: str | os.PathLike, settings: ImageSettings, feedback: Feedback
    ) -> _OpenRaster:
        request = os.fspath(raster), settings
        if self._opened and self._opened.serves(request):
            return self._opened
        self.close()
        # The scene outlives this update, so it must not hold on to the update's cancel switch.
        messages = Feedback()
        sampling, reading = (part_of(feedback.progress, *at) for at in ((0, 0.15), (0.15, 0.3)))
        scene = self._cleanup.enter_context(open_scene(raster, settings, messages, sampling))
        self._opened = _OpenRaster(request, scene, messages, reading)
        return self._opened


class _OpenRaster:
    def __init__(
        self, request: object, scene: Scene, messages: Feedback, progress: Progress
    ) -> None:
        self.scene, self.messages = scene, messages
        self._request, self._stamps = request, _stamps(scene)
        self.rows, self.cols = _lattice(scene.image)
        positions = np.stack(np.meshgrid(self.rows, self.cols, indexing="ij"), -1).reshape(-1, 2)
        values = scene.image.read_pixels(positions, progress).values
        self._values = values.reshape(-1, len(self.rows), len(self.cols))

    def serves(self, request: object) -> bool:
        return request == self._request and _stamps(self.scene) == self._stamps

    def lattice_on(self, bands: Sequence[int]) -> Block:
        """A library may lack bands, and pixels that lacked only those then count."""
        values = self._values[np.isin(self.scene.image.bands, bands)]
        return Block(values, ~np.isnan(values).any(axis=0))


class _Model:
    def __init__(self, choice: Choice, settings: Mapping[str, Any], feedback: Feedback) -> None:
        self.choice = choice
        self.materials = materials_of(choice.endmembers)
        # The lattice's pixels are not neighbours, and the preview has no map of uncertainty.
        pixelwise = {**settings, "smoothness": 0.0, "confidence": False}
        self._estimator, _ = estimator_with_options(choice, pixelwise, feedback)
        self._maps = Maps(choice, self._estimator, ("fractions", "rmse"))

    def solve(self, block: Block) -> tuple[Estimate, Mapping[str, np.ndarray]]:
        estimate = self._estimator(block)
        return estimate, self._maps(block, estimate)


def _stamps(scene: Scene) -> list[tuple[int, int]]:
    """Tell a file that was written anew. QGIS rewrites statistics in .aux.xml as it draws."""
    files = [file for file in scene.files if os.path.isfile(file) and not file.endswith(".aux.xml")]
    return [(status.st_mtime_ns, status.st_size) for status in map(os.stat, files)]


def _lattice(image: Image) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced rows and columns."""
    row, col, height, width = image.extent
    step = max(max(height, width) / _LATTICE_SIDE, 1)

    def spaced(length: int) -> np.ndarray:
        count = max(round(length / step), 1)
        return ((np.arange(count) + 0.5) * length / count).astype(np.int64)

    return row + spaced(height), col + spaced(width)


def _relative_error(estimate: Estimate) -> float:
    total = np.nansum(estimate.squared_values, dtype=float)
    residual = np.nansum(estimate.squared_residuals, dtype=float)
    return float(np.sqrt(residual / total)) if total > 0 else np.nan
