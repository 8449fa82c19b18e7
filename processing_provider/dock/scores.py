"""How good a preview is, in words and figures."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..resources import tr

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import Preview


def mean_of(errors: Mapping[str, float]) -> float | None:
    return sum(errors.values()) / len(errors) if errors else None


def percent(share: float | None) -> str:
    return "" if share is None or share != share else f"{100 * share:.1f} %"


def headline(preview: Preview, against: tuple[str, Mapping[str, float]] | None = None) -> str:
    """The most telling error leads: `against` a named reference, at plots, or as expected."""
    parts, error = [], percent(mean_of(preview.errors))
    if against:
        text = tr("Error <b>{error}</b> against {name}.")
        parts.append(text.format(error=percent(mean_of(against[1])), name=html.escape(against[0])))
    if preview.plots:
        text = tr("Error <b>{error}</b> at {count:,} plots.")
        parts.append(text.format(error=error, count=preview.plots))
    elif preview.errors and not against:
        parts.append(tr("Expected error of a fraction <b>{error}</b>.").format(error=error))
    parts.append(tr("Residual {error}.").format(error=percent(preview.relative_error)))
    if preview.unmodelled:
        parts.append(tr("Unmodelled: {share}.").format(share=percent(preview.unmodelled)))
    if len(preview.colours) == 1:
        parts.append(tr("Now add an area for each further material."))
    return " ".join(parts)
