"""Default runs on the scenes with truth, and plots that are labelled from that truth."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import rasterio
from scipy import sparse

from m2pals_qgis import unmix
from m2pals_qgis.core.calibration.groups import clusters_of
from m2pals_qgis.core.calibration.learning import Labelled, Learnt, learn
from m2pals_qgis.core.regression.kernel import nearest_shares
from m2pals_qgis.core.survey.areas import Design
from m2pals_qgis.core.survey.drawing import Lottery
from tests.support.scenes import DATA

_PARTS = {
    "impervious": ("roof", "pavement"),
    "vegetation": ("low vegetation", "tree", "green"),
    "npv": ("non_green",),
}
_EARTHLIB = {
    "libraries": DATA / "libraries" / "earthlib" / "spectra.sli",
    "library_material_field": "LEVEL_2",
    "library_filter": "LEVEL_2=vegetation,npv,bare",
    "counts": "auto",
}
_USUAL = "cube.tif", "reference_fractions.tif"
SCENES = {
    "HyMap, 3": ("berlin_hymap", *_USUAL, "three"),
    "HyMap, 5": ("berlin_hymap", *_USUAL, "five"),
    "EnMAP, 2": ("berlin", "EnMAP_BerlinUrbanGradient.bsq", "reference_six_classes.tif", "two"),
    "Four bands, 2": ("berlin_4band", *_USUAL, "two"),
    "Australia, 3": ("australia", *_USUAL, ""),
}
_IN_A_CLUSTER = 5


class Case(NamedTuple):
    """The pixels whose cover is known, in columns. `sample` is (pixels, bands) of the image."""

    spectra: np.ndarray
    mapped: np.ndarray
    truth: np.ndarray
    places: np.ndarray
    sample: np.ndarray
    size: int


class Trial(NamedTuple):
    case: Case
    plots: np.ndarray
    design: Design
    labels: np.ndarray

    def learnt(self, uses_map: bool = True) -> Learnt:
        case, plots = self.case, self.plots
        means = sparse.identity(len(plots), format="csr")
        groups = clusters_of(case.places[plots], case.size)
        pixels = case.spectra[:, plots], case.mapped[:, plots]
        labelled = Labelled(*pixels, means, self.labels, groups, self.design.weights)
        return learn(labelled, case.sample, uses_map)


@cache
def cases_of(scene: str) -> list[Case]:
    """A run for each of the scene's three sets of areas, or one with earthlib."""
    folder, image, reference, areas = SCENES[scene]
    files = [DATA / folder / f"areas_{areas}_{number}.geojson" for number in (1, 2, 3)]
    cube, (classes, names) = _read(DATA / folder / image)[0], _read(DATA / folder / reference)
    cases = []
    for inputs in [{"areas": file} for file in files] if areas else [_EARTHLIB]:
        with tempfile.TemporaryDirectory() as out:
            unmix(DATA / folder / image, {"fractions": f"{out}/fractions.tif"}, **inputs)
            mapped, materials = _read(f"{out}/fractions.tif")
        members = [[name in _PARTS.get(each, [each]) for name in names] for each in materials]
        truth, valid = np.tensordot(members, classes, 1), np.isfinite(mapped[0])
        known = valid & (truth.sum(axis=0) > 0.9)
        pixels = cube[:, known], mapped[:, known], truth[:, known] / truth[:, known].sum(axis=0)
        sample = cube[:, valid].T[:: valid.sum() // 3000 + 1]
        cases.append(Case(*pixels, np.argwhere(known), sample, valid.size))
    return cases


def _read(path: object) -> tuple[np.ndarray, list[str]]:
    with rasterio.open(path) as raster:
        return raster.read(masked=True).astype(np.float32).filled(np.nan), raster.descriptions


def trials(scene: str, number: int, draws: int, flaw: str = "") -> Iterator[Trial]:
    """Check plots, or with a `flaw`: misjudged, one wrong, or clustered."""
    cases = cases_of(scene)
    for seed in range(draws):
        case, random = cases[seed % len(cases)], np.random.default_rng(seed)
        materials, pixels = case.mapped.shape
        lottery = Lottery(materials, number, seed)
        lottery.add(np.arange(pixels), case.mapped.argmax(axis=0), np.ones(pixels))
        strata = lottery.strata()
        plots = np.concatenate([each.cells for each in strata])
        owners = np.repeat(np.arange(len(strata)), [len(each.cells) for each in strata])
        weights = np.array([each.size / len(each.cells) for each in strata])[owners]
        if flaw == "clustered":
            sites = random.choice(case.places, number // _IN_A_CLUSTER, replace=False)
            distances = np.linalg.norm(case.places - sites[:, None], axis=2)
            plots, weights = distances.argsort()[:, :_IN_A_CLUSTER].ravel(), np.ones(number)
        labels = case.truth[:, plots].copy()
        if flaw == "misjudged":
            labels = nearest_shares(labels + random.normal(0, 0.12, labels.shape))
        if flaw == "one wrong":
            at = random.integers(number)
            labels[:, at] = np.eye(materials)[labels[:, at].argmin()]
        yield Trial(case, plots, Design(owners, weights, 1 / weights), labels)
