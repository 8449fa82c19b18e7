"""Abundances of the atoms that each pixel chooses for itself."""

from __future__ import annotations

import numpy as np

from ..core.counts import Count
from ..core.per_pixel.choosing import PerPixelSolver
from ..core.per_pixel.gaps import GappedPerPixelSolver
from ..core.wording import listed
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of, membership
from .estimators import RasterLayout
from .treated import NO_COUNT, Summary, TreatedEstimator, Unmixed, rounded, shares

AUTO_IN_A_PIXEL = 3


class PerPixelEstimator(TreatedEstimator):
    def __init__(self, choice: Choice, constraint: str, total: int | None) -> None:
        scene, members = choice.scene, membership(choice.endmembers)
        super().__init__(choice.spectra, constraint, scene.treatment)
        materials = materials_of(choice.endmembers)
        limits = [
            sum(_most(pool.dictionary.count) for pool in choice.pools if pool.material == material)
            for material in materials
        ]
        owners = members.argmax(axis=1).tolist()
        solver = PerPixelSolver(self.weighted, owners, limits, total=total, constraint=constraint)
        self._solver = GappedPerPixelSolver(solver, scene.used_sample, scene.treatment.min_bands)
        self.unknowns = solver.slots
        self._slots = dict(zip(materials, np.minimum(solver.limits, solver.slots).tolist()))
        self._members = [np.flatnonzero(column) for column in members.T]
        self._names = [each.name for each in choice.endmembers]
        self._offered = sum(len(pool.dictionary.atoms) for pool in choice.pools)
        bands = [
            name if count == 1 else f"{name} {slot + 1}"
            for name, count in self._slots.items()
            for slot in range(count)
        ]
        self.extras["atoms"] = RasterLayout(tuple(bands), "uint16", NO_COUNT)

    def solve(self, pixels: np.ndarray) -> np.ndarray:
        return self._solver.solve(pixels, self.check)

    def further(self, pixels: np.ndarray, abundances: np.ndarray) -> dict[str, np.ndarray]:
        largest = [
            _largest(abundances[:, members], members + 1, count)
            for members, count in zip(self._members, self._slots.values())
        ]
        return {"atoms": np.hstack(largest)}

    def summaries(self, sample: Unmixed) -> dict[str, Summary]:
        limits = [f"{count} {name}" for name, count in self._slots.items()]
        use = shares(sample.abundances > 0)
        summary = {
            "title": "Endmembers pixel by pixel",
            "summary": f"A pixel chooses among {len(use)} of the dictionaries' {self._offered:,} "
            f"spectra, at most {listed(limits)}. Sampled pixels use {use.sum():.1f} on average, "
            f"and {np.count_nonzero(use)} occur.",
            "use": dict(zip(self._names, rounded(use))),
        }
        return {"per_pixel": summary}


def _most(count: Count) -> int:
    if count.auto:
        return AUTO_IN_A_PIXEL
    return 2**20 if count.most is None else count.most


def _largest(abundances: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray:
    """(pixels, count): the numbers of the atoms in use, largest first, and then zeros."""
    order = np.argsort(-abundances, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(abundances, order, axis=1) > 0, numbers[order], 0)
