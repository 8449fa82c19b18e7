"""The cross-validated errors of a run that plots calibrated."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .markup import Markup, counted, table
from .page import remark, section
from .pictures import named_swatch

_COLUMNS = {
    "mae": "MAE",
    "mae_before": "MAE without plots",
    "rmse": "RMSE",
    "bias": "Bias",
    "r2": "R\u00b2",
}


def plots_summary(plots: Mapping[str, Any]) -> str:
    """`plots` is that key of a run's record."""
    worst = max(plots["by_material"], key=lambda name: plots["by_material"][name]["mae"])
    before = (
        "" if plots["mae_before"] is None else f", against {plots['mae_before']:.3f} without them"
    )
    return (
        f"By cross-validation on {counted(plots['n'], 'plot')}, a fraction is off by "
        f"{plots['mae']:.3f} on average{before}. The largest error is that of '{worst}', with "
        f"{plots['by_material'][worst]['mae']:.3f}."
    )


def plots_section(record: Mapping[str, Any]) -> Markup | None:
    if not (plots := record.get("plots")):
        return None
    rows = [
        (
            named_swatch(name, record["colours"][name]),
            *(_cell(errors[key], "+" if key == "bias" else "") for key in _COLUMNS),
        )
        for name, errors in plots["by_material"].items()
    ]
    return section(
        "Errors at the plots",
        table(("Material", *_COLUMNS.values()), rows, list(_COLUMNS.values())),
        remark(
            f"Each of {counted(plots['folds'], 'group')} of nearby plots was predicted without its "
            "own labels. Errors are in fractions, from 0 to 1, and include those of the labels. "
            "They stand for the whole map only if the plots were drawn at random."
        ),
    )


def _cell(value: float | None, sign: str) -> str:
    return "" if value is None else f"{round(value, 3) + 0.0:{sign}.3f}"
