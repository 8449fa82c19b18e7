"""How good a preview is, in words and figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..resources import tr

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import Preview


def score_of(preview: Preview) -> float | None:
    """The mean absolute error that the fractions are expected to have, where it is known."""
    return sum(preview.errors.values()) / len(preview.errors) if preview.errors else None


def percent(share: float | None) -> str:
    return "" if share is None or share != share else f"{100 * share:.1f} %"


def headline(preview: Preview) -> str:
    parts = [tr("Residual {error}.").format(error=percent(preview.relative_error))]
    if preview.plots:
        text = tr("Error <b>{error}</b> at {count:,} plots, cross-validated.")
        parts.insert(0, text.format(error=percent(score_of(preview)), count=preview.plots))
    if preview.unmodelled:
        parts.append(tr("Unmodelled: {share}.").format(share=percent(preview.unmodelled)))
    if len(preview.colours) == 1:
        parts.append(tr("Now add an area for each further material."))
    return " ".join(parts)
