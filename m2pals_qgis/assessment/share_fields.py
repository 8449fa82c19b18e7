"""The shares of plots that have a field for each material."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.wording import listed
from ..feedback import Feedback
from ..geo.protocol import Layer
from ..settings.fractions import AssessSettings
from .pairing import Namer, Pairing
from .reference_scale import ReferenceScale
from .sample_fields import PLOT, SKIPPED, is_design_field, is_sample, material_of

SUM_TOLERANCE = 0.1
_ROUNDING = 0.02


def number_of(cell: object) -> float:
    try:
        return float(str(cell).replace(",", ".").rstrip("% "))
    except ValueError:
        return np.nan


def column_of(layer: Layer, field: str) -> np.ndarray:
    return np.array([number_of(each.attributes.get(field)) for each in layer.features])


def named_plots(layer: Layer, chosen: np.ndarray) -> str:
    """Some of a layer's features, by the numbers that the user sees."""
    features = [layer.features[at] for at in np.flatnonzero(chosen).tolist()]
    return listed([str(each.attributes.get(PLOT) or each.fid) for each in features])


def share_columns(layer: Layer, namer: Namer) -> dict[str, np.ndarray]:
    """The fields that may hold shares, or none if no field is a material's."""
    sample = is_sample(layer.fields)
    columns = {
        material_of(field): column_of(layer, field)
        for field in layer.fields
        if not (sample and is_design_field(field))
    }
    # Other fields of numbers are kept too, in case one is a misspelt material.
    columns = {
        name: column
        for name, column in columns.items()
        if namer.band(name) >= 0 or (name != "fid" and np.isfinite(column).any())
    }
    if namer.is_open:
        return {name: columns[name] for name in _adding_up(columns)}
    return columns if any(namer.band(name) >= 0 for name in columns) else {}


def _adding_up(columns: Mapping[str, np.ndarray]) -> list[str]:
    """The fields that add up to 1 or to 100 in most plots, among ids, dates and the like."""
    for full in (1, 100):
        within = {
            name: np.nan_to_num(column) / full
            for name, column in columns.items()
            if np.mean((column < 0) | (column > full * (1 + _ROUNDING))) < 0.1
        }
        values = np.array(list(within.values())).T
        if len(within) < 2 or not values.any():
            continue
        values = values[values.any(axis=1)]
        # Solved for a sum of 1, a share's factor is 1 and that of any other field is 0.
        rows = np.ones(len(values), bool)
        for _ in range(3):
            factors = np.linalg.lstsq(values[rows], np.ones(rows.sum()), rcond=1e-6)[0]
            misses = np.abs(values @ factors - 1)
            rows = misses <= max(np.quantile(misses, 0.8), _ROUNDING)
        for chosen in (factors > 0.5, np.abs(values).sum(axis=0) > 0):
            sums = values[:, chosen].sum(axis=1)
            if chosen.sum() > 1 and np.median(np.abs(sums - 1)) < SUM_TOLERANCE:
                return [name for name, is_share in zip(within, chosen) if is_share]
    return []


def field_shares(
    layer: Layer,
    columns: Mapping[str, np.ndarray],
    namer: Namer,
    settings: AssessSettings,
    feedback: Feedback,
) -> tuple[Pairing, np.ndarray]:
    """The pairing, and (its bands, features)."""
    pairing = namer.pair(list(columns), layer.name, feedback, are_classes=False)
    values = np.array(list(columns.values()))
    if is_sample(layer.fields):
        values[:, (column_of(layer, SKIPPED) > 0) | ~np.nan_to_num(values).any(axis=0)] = np.nan
    used = pairing.targets >= 0
    blank = np.isnan(values[used]).all(axis=0)
    if blank.any():
        feedback.note(f"{blank.sum():,} of {len(blank):,} plots have no label, or were skipped.")
    is_whole = len(pairing.bands) == len(namer.materials) > 1
    if is_whole and not settings.reference_scale:
        _to_one_scale(values, used, layer, feedback)
    scale = ReferenceScale([values[used]], settings.reference_scale, layer.name, feedback)
    is_empty = np.isnan(values[used])
    shares = scale(values[used])
    sums = np.nansum(shares, axis=0)
    # The rest of a plot may be in a field that is no material's, such as "other".
    misses = np.abs([sums - 1, np.nansum(values, axis=0) / scale.full - 1]).min(axis=0)
    shares[is_empty & (misses <= _ROUNDING)] = 0
    if unknown := np.count_nonzero((is_empty & np.isnan(shares))[:, ~blank]):
        feedback.warn(f"{unknown:,} fractions of '{layer.name}' are empty or text, and left out.")
    scale.tell_strays(feedback)
    may_lack = not is_whole or not (used.all() or is_sample(layer.fields))
    if (wrong := ~blank & ((sums - 1 if may_lack else misses) > SUM_TOLERANCE)).any():
        feedback.warn(
            f"The shares of these plots do not add up to full cover: "
            f"{named_plots(layer, wrong)}. The first has {sums[wrong][0]:.0%}. Correct them."
        )
        if is_sample(layer.fields):
            shares[:, wrong] = np.nan
    values[used] = shares
    return pairing, pairing.summed(values)


def _to_one_scale(values: np.ndarray, used: np.ndarray, layer: Layer, feedback: Feedback) -> None:
    """Plots that were typed by hand may be in percent, beside others in fractions."""
    sums = np.nansum(values[used], axis=0)
    fractions, percent = (np.abs(sums / full - 1) <= _ROUNDING for full in (1, 100))
    if fractions.any() and percent.any() and np.mean((fractions | percent)[sums > 0]) > 0.8:
        values[:, sums > 10] /= 100
        feedback.warn(
            f"Some plots of '{layer.name}' add up to 1, and these add up to 100, so they are read "
            f"as percent: {named_plots(layer, percent)}."
        )
