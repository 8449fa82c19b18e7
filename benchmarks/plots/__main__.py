"""Prints the tables of docs/plots.md."""

from __future__ import annotations

import argparse

import numpy as np

from m2pals_qgis.core.survey.areas import corrected_area, unpulled

from ..parts import parse_parts
from ..tables import print_table
from .cases import SCENES, Trial, cases_of, trials

_DRAWS = 30
_MOST_JUDGED = 3000


def _measured(trial: Trial, uses_map: bool = True) -> list[float]:
    """Away from the plots: the error, stated over true, its miss by material, and coverage."""
    case, learnt = trial.case, trial.learnt(uses_map)
    away = np.setdiff1d(np.arange(len(case.places)), trial.plots)
    away = away[:: len(away) // _MOST_JUDGED + 1]
    fractions = learnt.correction(case.spectra[:, away], case.mapped[:, away])
    errors = np.abs(fractions - case.truth[:, away])
    stated = np.average(np.abs(learnt.held_out - trial.labels), 1, trial.design.weights)
    covered = errors <= learnt.correction.half_widths(fractions) + 1e-6
    miss = np.abs(stated - errors.mean(axis=1)).mean() / errors.mean()
    return [errors.mean(), stated.mean() / errors.mean(), miss, covered.mean()]


def _means(scene: str, number: int, flaw: str = "") -> np.ndarray:
    if 2 * number > len(cases_of(scene)[0].places):
        return np.full(4, np.nan)
    drawn = trials(scene, number, _DRAWS if number <= 100 else 3, flaw)
    return np.mean([_measured(each, flaw != "alone") for each in drawn], axis=0)


def accuracy() -> None:
    """Mean absolute error away from the plots."""
    rows = [(10, ""), (10, "misjudged"), (30, ""), (30, "misjudged"), (30, "one wrong")]
    rows += [(30, "clustered"), (100, ""), (100, "alone"), (1000, "")]
    before = [np.mean([np.abs(c.mapped - c.truth).mean() for c in cases_of(s)]) for s in SCENES]
    print_table(
        ["Plots", *SCENES],
        [
            ["None", *map(float, before)],
            *(
                [
                    f"{n:,} {flaw}".strip(),
                    *(f"{_means(s, n, flaw)[0]:.3f}".replace("nan", "") for s in SCENES),
                ]
                for n, flaw in rows
            ),
        ],
    )


def honesty() -> None:
    """Stated error over true error, its mean miss for one material, and the 90 % intervals."""
    print_table(
        ["Plots", *SCENES],
        (
            [
                f"{number} {flaw}".strip(),
                *("{1:.2f}, {2:.0%}, {3:.0%}".format(*_means(s, number, flaw)) for s in SCENES),
            ]
            for number, flaw in ((30, ""), (30, "clustered"), (100, ""))
        ),
    )


def _held(trial: Trial, calibrated: bool) -> np.ndarray:
    """For each material: whether the interval holds the true share, and its half width."""
    case, mapped, pulls = trial.case, trial.case.mapped, np.zeros(trial.labels.shape)
    if calibrated:
        learnt = trial.learnt()
        mapped, pulls = learnt.correction(case.spectra, mapped), learnt.fitted - learnt.held_out
    errors, design = unpulled(trial.labels - mapped[:, trial.plots], pulls, trial.design)
    inside = np.ones(len(trial.plots), bool)
    areas = [
        corrected_area(share, 1, each, design, inside)
        for share, each in zip(mapped.mean(axis=1), errors)
    ]
    low, high, true = *np.transpose(areas)[1:3], case.truth.mean(axis=1)
    return np.array([(low <= true) & (true <= high), (high - low) / 2])


def areas() -> None:
    """How often the 95 % intervals hold the true area (least and most by material), and width."""

    def cell(scene: str, number: int, calibrated: bool) -> str:
        drawn = trials(scene, number, 240 if calibrated else 900)
        held, width = np.mean([_held(each, calibrated) for each in drawn], axis=0)
        spread = f"{100 * held.min():.0f}-{100 * held.max():.0f}"
        return f"{100 * held.mean():.0f} % ({spread}), ±{100 * width.mean():.0f}"

    print_table(
        ["Plots", *SCENES],
        (
            [f"{n}{' that also calibrate' * both}", *(cell(s, n, both) for s in SCENES)]
            for n, both in ((30, False), (100, False), (30, True), (100, True))
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.plots", description=__doc__)
    for part in parse_parts(parser, (accuracy, honesty, areas))[0]:
        print(f"## {part.__doc__}\n")
        part()


if __name__ == "__main__":
    main()
