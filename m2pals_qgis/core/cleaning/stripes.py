"""Finds the columns or rows that are wrong in too many bands for a pixel's own repair.

A long run of shifted bands looks much like another material, so only the neighbours give it away.
A line is striped if it differs from them all along, and no mixture of the sound lines' pixels
explains it, as one would a straight road.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..abundances import solve_abundances
from ..progress import Progress, no_progress
from .repair import Repair

_LEAST_PIXELS = 24  # along a line
_REACH = 5  # lines on each side
_GROUP = 5  # bands, whose median is free of impulses and narrow stripes
_LEAST_SHARE = 0.1  # of the bands
_GROUND_PIXELS = 1000
_NOISES, _ERRORS, _FOREIGN = 3.0, 3.5, 1.0  # what a stripe exceeds, in standard deviations
_MOST_FILLED = 0.6  # of the bands
_STUCK = 0.8  # of a dead line's pixels


class Stripes(NamedTuple):
    """`lines` ascend. A sound value is `gains * value + offsets`, both (lines, bands).

    The gain is NaN in a band that holds nothing of the ground.
    """

    lines: np.ndarray
    gains: np.ndarray
    offsets: np.ndarray

    def correct(self, values: np.ndarray, lines: np.ndarray) -> None:
        """In place. `values` is (lines, ..., bands), and `lines` holds their numbers."""
        hit = np.flatnonzero(np.isin(lines, self.lines))
        rows = np.searchsorted(self.lines, lines[hit])
        shape = (len(hit), *[1] * (values.ndim - 2), values.shape[-1])
        gains, offsets = self.gains[rows].reshape(shape), self.offsets[rows].reshape(shape)
        values[hit] = values[hit] * gains + offsets


def find_stripes(lines: np.ndarray, repair: Repair, progress: Progress = no_progress) -> Stripes:
    """`lines` is (adjacent lines, some pixels along them, bands), with NaN for missing values."""
    dead = _dead(lines)
    lines = np.where(dead[:, None], np.nan, np.clip(lines, -1e30, 1e30)).astype(np.float32)
    gains, offsets = np.where(dead, np.nan, 1), np.zeros(dead.shape)
    found = np.array(dead.any(axis=1))
    for line, nearest in _shifted_lines(lines / repair.noise.astype(np.float32)):
        progress(line / len(lines))
        gain, offsets[line] = _correction(lines[line], _median(lines[nearest], 0), repair)
        gains[line] *= gain
        found[line] = True
    return Stripes(np.flatnonzero(found), gains[found], offsets[found])


def _dead(lines: np.ndarray) -> np.ndarray:
    """(lines, bands): long runs that hold one value in every band and nearly every pixel."""
    levels = _median(lines, 1)
    counts = (lines == levels[:, None]).sum(axis=1)
    stuck = counts >= np.maximum(_STUCK * np.isfinite(lines).sum(axis=1), _LEAST_PIXELS)
    same = np.pad(stuck[:, 1:] & stuck[:, :-1] & (np.diff(levels) == 0), ((0, 0), (1, 1)))
    dead = same[:, 1:] | same[:, :-1]
    return dead & (dead.mean(axis=1, keepdims=True) >= _LEAST_SHARE)


def _shifted_lines(lines: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each striped line and its two nearest sound ones. `lines` are in units of noise."""
    groups = lines.shape[2] // _GROUP
    coarse = _median(lines[:, :, : groups * _GROUP].reshape(*lines.shape[:2], groups, _GROUP), 3)
    judged = np.flatnonzero(np.isfinite(coarse).all(axis=2).sum(axis=1) >= _LEAST_PIXELS)
    if len(judged) <= 2 * _REACH:
        return
    padded = np.pad(coarse[judged], ((_REACH, _REACH), (0, 0), (0, 0)), "reflect")
    suspect = _differ(coarse[judged] - _median(sliding_window_view(padded, 2 * _REACH + 1, 0), 3))
    sound = judged[~suspect]
    if suspect.all() or not suspect.any():
        return
    ground = _Ground(coarse[sound])
    striped = [
        line
        for line in judged[suspect]
        if _differ(coarse[line] - _median(coarse[_beside(line, sound)], 0))
        and not ground.mixes(coarse[line])
    ]
    sound = np.setdiff1d(judged, striped)
    yield from ((line, _beside(line, sound)) for line in striped)


def _beside(line: int, sound: np.ndarray) -> np.ndarray:
    return sound[np.argsort(np.abs(sound - line), kind="stable")[:2]]


class _Ground:
    """The pixels of sound lines, in units of how much they vary along those."""

    def __init__(self, lines: np.ndarray) -> None:
        steps, pixels = _whole(np.diff(lines, axis=1)), _whole(lines)
        variances, directions = np.linalg.eigh(steps.T @ steps / max(2 * len(steps), 1))
        self._whitening = directions / np.sqrt(np.abs(variances) + 1e-3)
        self._pixels = pixels[:: len(pixels) // _GROUND_PIXELS + 1] @ self._whitening

    def mixes(self, line: np.ndarray) -> bool:
        """Whether some mixture of them gives the line's mean."""
        away = self._pixels - _whole(line).mean(axis=0) @ self._whitening
        # Not scipy's nnls, which can fail to converge here in release 1.13.
        shares = solve_abundances(np.zeros((1, away.shape[1])), away, "sum-to-one")
        return bool(np.linalg.norm(shares @ away) <= _FOREIGN)


def _whole(lines: np.ndarray) -> np.ndarray:
    pixels = lines.reshape(-1, lines.shape[-1])
    return np.clip(pixels[np.isfinite(pixels).all(axis=1)], -1e4, 1e4).astype(float)


def _differ(differences: np.ndarray) -> np.ndarray:
    """One group of bands is not enough: on a steep spectrum, one bad band moves its median."""
    shifted = _shifted(differences, _NOISES)
    return shifted.sum(axis=-1) >= max(_LEAST_SHARE * shifted.shape[-1], 2)


def _shifted(differences: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    """(..., pixels, bands) to (..., bands): whether the median exceeds both `least` and chance."""
    offsets = _median(differences, -2)
    deviations = 1.4826 * _median(np.abs(differences - offsets[..., None, :]), -2)
    errors = 1.25 * deviations / np.sqrt(np.maximum(np.isfinite(differences).sum(axis=-2), 1))
    return np.abs(offsets) > np.maximum(least, _ERRORS * errors)


def _correction(line: np.ndarray, beside: np.ndarray, repair: Repair) -> np.ndarray:
    """(2, bands): gains and offsets. A line's sound bands tell more than its neighbours do."""
    wrong = _shifted(line - beside, repair.noise)
    if wrong.mean() <= _MOST_FILLED:
        terms = _matched(line, repair.apply(np.where(wrong, np.nan, line))[0])
        if not _shifted(line * terms[0] + terms[1] - beside, _NOISES * repair.noise).any():
            return terms
    return _matched(line, beside)


def _matched(line: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Gains and offsets that match the medians: by gains alone if that matches the spread too."""
    with np.errstate(all="ignore"):
        gains = _median(target / line, 0)
        ratios = np.log(_spread(target) / _spread(line))
        by_gain, by_offset = ((ratios - np.log(gains)) ** 2).sum(), (ratios**2).sum()
    if by_gain < by_offset:  # never where either is NaN
        return np.array([gains, np.zeros(len(gains))])
    return np.array([np.ones(len(gains)), np.nan_to_num(_median(target - line, 0))])


def _spread(line: np.ndarray) -> np.ndarray:
    """(bands,): the mean deviation, without the largest fifth."""
    deviations = np.abs(line - _median(line, 0))
    counts = np.isfinite(line).sum(axis=0) * 4 // 5
    kept = np.arange(len(line))[:, None] < counts
    return np.where(kept, np.sort(deviations, axis=0), 0).sum(axis=0) / np.maximum(counts, 1)


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the values that are not NaN. Far quicker than numpy's, and silent where there is none."""
    ordered = np.sort(values, axis=axis)
    counts = (~np.isnan(ordered)).sum(axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, axis) for at in ((counts - 1) // 2, counts // 2))
    return (low / 2 + high / 2).squeeze(axis)
