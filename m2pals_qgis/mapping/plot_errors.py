"""The cross-validated errors at a run's plots, as run.json and the log give them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..assessment.known_cover import KnownCover
from ..core.agreement import Agreement, errors_of
from ..core.wording import listed
from ..feedback import Feedback

_FEW = 20
# A label is doubted where this much of the plot is at odds, and several times what is usual.
_FAR_OFF, _TIMES_USUAL, _MOST_DOUBTED = 0.7, 4, 5


def plot_record(
    plots: KnownCover, held_out: np.ndarray, before: np.ndarray | None, groups: np.ndarray
) -> dict[str, Any]:
    """The maps are (materials, plots). `before` is the uncorrected one, if it can be judged."""
    given = np.flatnonzero(np.isfinite(plots.shares).any(axis=1))

    def judged(mapped: np.ndarray, rows: np.ndarray) -> Any:
        agreements = [Agreement() for _ in rows]
        for agreement, row in zip(agreements, rows):
            agreement.add(mapped[row], plots.shares[row], plots.weights)
        return errors_of(agreements)

    def figures(rows: np.ndarray) -> dict[str, float | None]:
        errors = judged(held_out, rows)
        values = {key: getattr(errors, key) for key in ("mae", "rmse", "bias", "r2")}
        values["mae_before"] = np.nan if before is None else judged(before, rows).mae
        return {key: round(float(v), 4) if np.isfinite(v) else None for key, v in values.items()}

    overall = figures(given)
    return {
        "n": len(plots.names),
        **{key: overall[key] for key in ("mae", "rmse", "mae_before")},
        "folds": int(groups.max()) + 1,
        "source": plots.source,
        "by_material": {plots.materials[row]: figures(np.array([row])) for row in given.tolist()},
    }


def tell_plot_errors(
    record: dict[str, Any], plots: KnownCover, held_out: np.ndarray, feedback: Feedback
) -> None:
    each = [f"{name} {errors['mae']:.3f}" for name, errors in record["by_material"].items()]
    before = "" if record["mae_before"] is None else f" ({record['mae_before']:.3f} without them)"
    feedback.note(
        f"Calibrated by {record['n']:,} plots, left out in {record['folds']:,} groups. The "
        f"cross-validated mean absolute error is {record['mae']:.3f}{before}. By material: "
        f"{listed(each, 30)}."
    )
    if record["folds"] < _FEW:
        few = "plots" if record["n"] < _FEW else "separate places"
        feedback.warn(
            f"With so few {few}, the correction is cautious and its errors are rough. Label about "
            "30 plots, spread over the image."
        )
    misses = np.nansum(np.abs(held_out - plots.shares), axis=0) / 2
    doubted = np.flatnonzero(misses > max(_FAR_OFF, _TIMES_USUAL * np.median(misses)))
    if 0 < len(doubted) <= _MOST_DOUBTED:
        feedback.note(
            "The other plots contradict these, so they count less. Look at their labels again: "
            f"{listed(plots.names[doubted].tolist())}."
        )
