"""A quick look at what `unmix` would give, again and again while the areas change."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.progress import Progress, steps
from ..endmembers.choosing import Choice, choose_endmembers
from ..endmembers.endmember import Endmember, materials_of
from ..feedback import Feedback
from ..geo.grid import Grid, Window
from ..geo.image import Block, Image
from ..inputs.preparing import prepare_scene
from ..inputs.scene import Scene
from ..mapping.estimators import Estimate
from ..mapping.fitting import fit_estimator
from ..mapping.lattice import Lattice, read_lattice
from ..mapping.maps import Maps
from ..mapping.thumbnails import colour_channels
from ..settings.image import ImageSettings
from ..settings.jobs import UnmixSettings
from ..settings.types import FilePath, Source
from ..writing.colours import material_colours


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
        raster: FilePath,
        *,
        areas: Sequence[Source] = (),
        libraries: Sequence[Source] = (),
        colours: Mapping[str, str] | None = None,
        feedback: Feedback | None = None,
        **settings: Any,
    ) -> Preview:
        """The arguments are those of `unmix`."""
        feedback = feedback or Feedback()
        checked, self._model = UnmixSettings(**settings), None
        preparing, choosing, fitting, reading = steps(feedback.progress, 3, 12, 2, 3)
        opened = self._open(raster, checked, preparing)
        choice = choose_endmembers(opened.scene, areas, libraries, checked, feedback, choosing)
        model = _Model(choice, checked, feedback, fitting)
        lattice = opened.lattice(choice.scene.image, model.margin, reading)
        estimate, maps = model.solve(lattice.block, lattice.nodes)
        feedback.check()
        self._model = model
        return Preview(
            choice.scene.image.grid,
            choice.scene.bands.wavelengths,
            choice.endmembers,
            material_colours(model.materials, colours or {}),
            {pool.material: str(pool.dictionary.count) for pool in choice.pools},
            lattice.rows,
            lattice.cols,
            maps["fractions"],
            maps["rmse"][0],
            _relative_error(estimate),
            [*opened.messages.notes, *feedback.notes],
            [
                *(advice.message for advice in (*choice.advice, *model.fitted.advice)),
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
        pixel = Window(int(row), int(col), 1, 1)
        around = pixel.padded(self._model.margin).overlap(grid.window) or pixel
        block, node = scene.image.read(around), (..., *pixel.relative_to(around).slices)
        spectrum = scene.on_all_bands(block.values[node][:, 0].T)[0]
        estimate, maps = self._model.solve(block, node)
        fit = estimate.abundances[:, 0].T @ self._model.choice.spectra
        fractions = dict(zip(self._model.materials, maps["fractions"].ravel().tolist()))
        error = _relative_error(estimate)
        return PixelFit(int(row), int(col), spectrum, scene.on_all_bands(fit)[0], fractions, error)

    def composite(
        self, raster: FilePath, *, feedback: Feedback | None = None, **settings: Any
    ) -> Composite:
        """Natural colours, or bands spread over the spectrum where there are none."""
        scene = self._open(
            raster, UnmixSettings(**settings), (feedback or Feedback()).progress
        ).scene
        bands = np.array(scene.image.bands)[colour_channels(scene)]
        limits = np.nanpercentile(scene.sample[:, bands], (2, 98), axis=0).T
        return Composite((bands + 1).tolist(), limits.tolist())

    def _open(self, raster: FilePath, settings: UnmixSettings, progress: Progress) -> _OpenRaster:
        cleaning = settings.min_bands, settings.robust, settings.noise_weights
        request = os.fspath(raster), settings.only(ImageSettings), cleaning
        if self._opened and self._opened.serves(request):
            return self._opened
        self.close()
        # The scene outlives this update, so it must not hold on to the update's cancel switch.
        messages = Feedback()
        scene = self._cleanup.enter_context(prepare_scene(raster, settings, messages, progress))
        self._opened = _OpenRaster(request, scene, messages)
        return self._opened


class _OpenRaster:
    def __init__(self, request: object, scene: Scene, messages: Feedback) -> None:
        self.scene, self.messages = scene, messages
        self._request, self._stamps = request, _stamps(scene)
        self._lattices: dict[object, Lattice] = {}

    def serves(self, request: object) -> bool:
        return request == self._request and _stamps(self.scene) == self._stamps

    def lattice(self, image: Image, margin: int, progress: Progress) -> Lattice:
        """A library may lack bands, so `image` may have fewer than the scene."""
        key = tuple(image.bands), margin
        if key not in self._lattices:
            self._lattices = {key: read_lattice(image, margin, progress)}
        return self._lattices[key]


class _Model:
    def __init__(
        self, choice: Choice, settings: UnmixSettings, feedback: Feedback, progress: Progress
    ) -> None:
        self.choice = choice
        self.materials = materials_of(choice.endmembers)
        # Smoothing reaches too far for a lattice, and the preview has no map of uncertainty.
        offered = replace(settings, smoothness=0.0, confidence=False)
        self.fitted = fit_estimator(choice, offered, feedback, progress)
        self.margin = self.fitted.estimator.margin
        self._maps = Maps(choice, self.fitted.estimator, ("fractions", "rmse"))

    def solve(self, block: Block, nodes: Any) -> tuple[Estimate, Mapping[str, np.ndarray]]:
        estimate = self.fitted.estimator(block).at(nodes)
        return estimate, self._maps(Block(block.values[nodes], block.valid[nodes]), estimate)


def _stamps(scene: Scene) -> list[tuple[int, int]]:
    """Tell a file that was written anew. QGIS rewrites statistics in .aux.xml as it draws."""
    files = [file for file in scene.files if os.path.isfile(file) and not file.endswith(".aux.xml")]
    return [(status.st_mtime_ns, status.st_size) for status in map(os.stat, files)]


def _relative_error(estimate: Estimate) -> float:
    total = np.nansum(estimate.squared_values, dtype=float)
    residual = np.nansum(estimate.squared_residuals, dtype=float)
    return float(np.sqrt(residual / total)) if total > 0 else np.nan
