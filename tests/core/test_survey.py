"""The stratified draw, and areas from it, against brute force and repeated sampling."""

import numpy as np
import pytest
from scipy import stats

from m2pals_qgis.core.survey import areas
from m2pals_qgis.core.survey.areas import Design, corrected_area
from m2pals_qgis.core.survey.drawing import Lottery


def drawn(classes, number, seed, batches=1):
    lottery = Lottery(classes.max() + 1, number, seed)
    for cells in np.array_split(np.arange(len(classes))[::-1], batches):
        lottery.add(cells, classes[cells], np.full(len(cells), 2.0))
    return lottery.strata()


def test_a_draw_depends_on_the_seed_alone_and_grows():
    classes = np.repeat([0, 1, 2], [100, 900, 2])
    few, batched, many = drawn(classes, 22, 1), drawn(classes, 22, 1, 7), drawn(classes, 60, 1)
    assert [(len(s.cells), s.size, s.area) for s in few] == [
        (15, 900, 1800),
        (5, 100, 200),
        (2, 2, 4),
    ]
    for first, second, third, label in zip(few, batched, many, (1, 0, 2)):
        assert (
            first.cells.tolist()
            == second.cells.tolist()
            == third.cells[: len(first.cells)].tolist()
        )
        assert set(classes[first.cells]) == {label}
    assert set(few[0].cells) != set(drawn(classes, 22, 2)[0].cells)


def test_every_cell_of_a_stratum_has_the_same_chance():
    cells = np.concatenate([drawn(np.zeros(40, int), 10, seed)[0].cells for seed in range(400)])
    assert stats.chisquare(np.bincount(cells, minlength=40)).pvalue > 0.01


def test_rare_classes_share_a_stratum_when_plots_are_few():
    strata = drawn(np.repeat(np.arange(8), np.arange(8, 0, -1) * 10), 10, 0)
    assert [each.size for each in strata] == [80, 70, 210]
    assert sum(len(each.cells) for each in strata) == 10


def test_one_stratum_gives_the_textbook_interval(monkeypatch):
    monkeypatch.setattr(areas, "_UNSEEN_ERROR", 0)
    errors = np.random.default_rng(0).normal(0.1, 0.1, 20)
    design = Design(np.zeros(20), np.full(20, 5.0), np.full(20, 0.2))
    area = corrected_area(40, 100, errors, design, np.ones(20, bool))
    expected = stats.t.interval(
        0.95, 20, 40 + 100 * errors.mean(), 100 * stats.sem(errors) * 0.8**0.5
    )
    assert (area.low_m2, area.high_m2) == pytest.approx(expected)


@pytest.mark.parametrize("region", [1.0, 0.5])
def test_intervals_hold_the_true_area_of_a_biased_map(region):
    random = np.random.default_rng(0)
    truth = random.beta(0.4, 1, 2000)
    mapped = np.clip(0.25 + 0.6 * truth + random.normal(0, 0.15, 2000), 0, 1)
    inside = np.arange(2000) < 2000 * region
    found = []
    for seed in range(400):
        strata = drawn((mapped > 0.5).astype(int), 40, seed)
        cells, counts = np.concatenate([s.cells for s in strata]), [len(s.cells) for s in strata]
        weights = np.repeat([s.size / len(s.cells) for s in strata], counts)
        design = Design(np.repeat([0, 1], counts), weights, 1 / weights)
        errors = (truth - mapped)[cells]
        found.append(
            corrected_area(mapped[inside].sum(), inside.sum(), errors, design, inside[cells])
        )
    middle, low, high, *_ = np.transpose(found)
    true = truth[inside].sum()
    assert mapped[inside].sum() > 1.4 * true and middle.mean() == pytest.approx(true, rel=0.02)
    assert 0.92 <= np.mean((low <= true) & (true <= high)) <= 0.98
