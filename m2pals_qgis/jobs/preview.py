"""A quick look at what `unmix` would give, again and again while the areas change."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

from ..assessment.assessing import errors_by_material
from ..assessment.fraction_raster import FractionRaster
from ..core.progress import Progress, steps
from ..endmembers.choosing import Choice, choose_endmembers
from ..endmembers.drafting import draft_endmembers
from ..endmembers.endmember import materials_of
from ..feedback import Feedback
from ..geo.image import Image
from ..geo.opening import open_layer
from ..inputs.preparing import prepare_scene
from ..inputs.scene import Scene
from ..mapping.estimators import Estimator
from ..mapping.fitting import fit_estimator
from ..mapping.lattice import Lattice, read_lattice
from ..mapping.on_demand import FractionsOnDemand, estimate_in
from ..mapping.plain import PlainEstimator
from ..mapping.previews import PixelFit, Preview, bare_pixel, fitted_pixel, preview_of
from ..settings.fractions import AssessSettings
from ..settings.image import ImageSettings
from ..settings.jobs import UnmixSettings
from ..settings.types import Colours, FilePath, Source
from ..writing.colours import material_colours
from .looking import pixel_at

_DRAFT_SIDE = 80


class _Update(NamedTuple):
    given: tuple[str, Sequence[Source], UnmixSettings]
    choice: Choice
    estimator: Estimator
    lattice: Lattice


class Previewer:
    """Keeps the raster open, and its samples in memory, between updates. For one thread.

    The arguments of its methods are those of `unmix`.
    """

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._opened: _OpenRaster | None = None
        self._last: _Update | None = None
        self._is_current = False

    def close(self) -> None:
        """Let go of the raster. The next update opens it again."""
        self._opened = self._last = None
        self._cleanup.close()

    def open(self, raster: FilePath, *, feedback: Feedback | None = None, **settings: Any) -> Scene:
        progress = (feedback or Feedback()).progress
        return self._open(raster, UnmixSettings(**settings), progress).scene

    def update(
        self,
        raster: FilePath,
        *,
        areas: Sequence[Source] = (),
        libraries: Sequence[Source] = (),
        colours: Colours | None = None,
        feedback: Feedback | None = None,
        **settings: Any,
    ) -> Preview:
        feedback, self._is_current = feedback or Feedback(), False
        checked = UnmixSettings(**settings)
        preparing, choosing, fitting, reading = steps(feedback.progress, 3, 12, 2, 3)
        opened = self._open(raster, checked, preparing)
        choice = choose_endmembers(opened.scene, areas, libraries, checked, feedback, choosing)
        # Smoothing reaches too far for a lattice, and the preview has no map of uncertainty.
        offered = replace(checked, smoothness=0.0, confidence=False)
        fitted = fit_estimator(choice, offered, feedback, fitting)
        lattice = opened.lattice(choice.scene.image, fitted.estimator.margin, reading)
        estimate = fitted.estimator(lattice.block).at(lattice.nodes)
        feedback.check()
        given = os.fspath(raster), libraries, checked
        self._last, self._is_current = _Update(given, choice, fitted.estimator, lattice), True
        named = material_colours(materials_of(choice.endmembers), colours or {})
        plots = fitted.record.get("plots") or {}
        at_plots = {name: each["mae"] for name, each in plots.get("by_material", {}).items()}
        return replace(
            preview_of(choice, named, lattice.rows, lattice.cols, estimate),
            notes=[*opened.messages.notes, *feedback.notes],
            warnings=[*opened.messages.warnings, *feedback.warnings],
            advice=fitted.advice,
            errors=at_plots or fitted.record["cover"].get("expected_error_by_material", {}),
            plots=plots.get("n", 0),
        )

    def draft(
        self,
        raster: FilePath,
        *,
        areas: Sequence[Source] = (),
        libraries: Sequence[Source] = (),
        colours: Colours | None = None,
        feedback: Feedback | None = None,
        **settings: Any,
    ) -> Preview | None:
        """A rough, quick first picture, if only areas have changed since the last update."""
        checked, last = UnmixSettings(**settings), self._last
        if last is None or last.given != (os.fspath(raster), libraries, checked):
            return None
        layers = [open_layer(source, last.choice.scene.image.grid) for source in areas]
        endmembers = draft_endmembers(last.choice, layers, checked, feedback or Feedback())
        if endmembers is None:
            return None
        named = material_colours(materials_of(endmembers), colours or {})
        pools = [pool for pool in last.choice.pools if pool.material in named]
        choice = replace(last.choice, endmembers=endmembers, pools=pools)
        rows, cols, block, _ = last.lattice.thinned(_DRAFT_SIDE)
        estimate = PlainEstimator(choice.spectra, checked.constraint)(block)
        return preview_of(choice, named, rows, cols, estimate)

    def fit_at(self, x: float, y: float, fitted: bool = True) -> PixelFit | None:
        """The pixel at a point in the open raster's CRS, with the last update's fit if it ended."""
        if not (self._opened and (pixel := pixel_at(self._opened.scene, x, y))):
            return None
        if not (fitted and self._is_current and self._last):
            return bare_pixel(self._opened.scene, pixel)
        _, choice, estimator, _ = self._last
        return fitted_pixel(choice, pixel, estimate_in(pixel, choice, estimator))

    def errors_against(self, reference: Source, feedback: Feedback) -> dict[str, float]:
        """The last update's mean absolute error by material, as `assess` finds it."""
        if not (self._is_current and self._last):
            return {}
        dataset: Any = FractionsOnDemand(self._last.choice, self._last.estimator, feedback.check)
        settings = AssessSettings(pairs=self._last.given[-1].pairs)
        found = errors_by_material(FractionRaster(dataset), reference, feedback, settings)
        return {material: errors.mae for material, errors in found.items() if errors.n}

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


def _stamps(scene: Scene) -> list[tuple[int, int]]:
    """Tell a file that was written anew. QGIS rewrites statistics in .aux.xml as it draws."""
    files = [file for file in scene.files if os.path.isfile(file) and not file.endswith(".aux.xml")]
    return [(status.st_mtime_ns, status.st_size) for status in map(os.stat, files)]
