"""A run's plots of known cover. Without areas or a library, the purest of them are its areas."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..assessment.known_cover import KnownCover, known_cover
from ..assessment.references import open_reference
from ..core.errors import UnusableDataError
from ..core.wording import listed
from ..feedback import Feedback
from ..inputs.contributions import Contribution
from ..inputs.scene import Scene
from ..settings.fractions import AssessSettings
from ..settings.plots import PlotSettings

OF_PLOTS = "the purest plots"
_LEAST_ALONE, _LEAST_FOR_EACH, _MOST_MATERIALS = 20, 5, 30
_NEARLY_PUREST = 0.8


class _Quiet(Feedback):
    def __init__(self, outer: Feedback) -> None:
        super().__init__()
        self._outer = outer

    def check(self) -> None:
        self._outer.check()


class _Image:
    name = "the image"

    def __init__(self, scene: Scene) -> None:
        self.grid = scene.image.grid


def read_plots(
    scene: Scene, materials: Sequence[str], settings: PlotSettings, feedback: Feedback
) -> KnownCover | None:
    """Without `materials`, they are the plots' own."""
    if settings.plots is None:
        return None
    image, reading = _Image(scene), settings.only(AssessSettings)
    with open_reference(settings.plots, image, materials, reading, feedback) as reference:
        return known_cover(reference, image.grid, feedback)


def plot_contributions(
    scene: Scene, settings: PlotSettings, feedback: Feedback
) -> list[Contribution]:
    # They are read again once the materials are known, and tell their decisions then.
    plots = read_plots(scene, [], settings, _Quiet(feedback))
    if plots is None:
        return []
    pixels = scene.image.read_pixels(plots.positions, lambda _: feedback.check())
    plots = plots.with_pixels(pixels.valid)
    present = np.flatnonzero(np.nan_to_num(plots.shares).any(axis=1))
    names = [plots.materials[at] for at in present.tolist()]
    least = max(_LEAST_ALONE, _LEAST_FOR_EACH * len(names))
    if len(plots.names) < least or not 2 <= len(names) <= _MOST_MATERIALS:
        raise UnusableDataError(
            f"'{plots.source}' has {len(plots.names)} usable plots on the image, with these "
            f"materials: {listed(names) or 'none'}. Without areas or a library, a run needs two "
            f"materials or more, {_LEAST_ALONE} plots, and {_LEAST_FOR_EACH} for each material. "
            "Label more, or give areas too. Check that the plots' shares add up.",
            settings=["plots"],
        )
    feedback.note(f"The materials are those of '{plots.source}', and its purest plots their areas.")
    numbers = plots.positions @ (scene.image.grid.width, 1)
    contributions = []
    for name, shares in zip(names, plots.shares[present]):
        purest = np.unique(numbers[(shares >= _NEARLY_PUREST * shares.max())[plots.owners]])
        batches = partial(np.split, purest, 1)
        contributions.append(Contribution(name, plots.source, OF_PLOTS, pixels=batches))
    return contributions
