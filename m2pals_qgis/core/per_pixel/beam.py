"""A beam search for each pixel's best set of up to three atoms.

Exchanging one atom at a time gets stuck, because spectra are so alike that two must often change
together. So every atom is tried with its best partner, and the best pairs with their best third.
Atoms have unit length here, and float32 is enough, as the sets are only proposals.
"""

from __future__ import annotations

import numpy as np

_PAIRS = 32
_CHUNK_VALUES = 2**17
_LEAST_SINE_SQUARED = 1e-6


def propose_sets(
    cosines: np.ndarray, targets: np.ndarray, owners: np.ndarray, limits: np.ndarray, slots: int
) -> np.ndarray:
    """(slots, pixels), from the atoms' `cosines` and their products with the pixels."""
    allowed = limits[owners] > 0
    if slots == 1:
        return np.where(allowed, targets, -np.inf).argmax(axis=1)[None]
    beam = _Beam(cosines, owners, limits)
    scaled = targets / np.maximum(np.abs(targets).max(axis=1, keepdims=True), 1e-300)
    step = max(_CHUNK_VALUES // cosines.size, 1)
    chunks = [beam.partners(scaled[i : i + step]) for i in range(0, len(scaled), step)]
    partner, gains = (np.concatenate(parts) for parts in zip(*chunks))
    scores = np.where(allowed, np.maximum(scaled, 0) ** 2 + gains, -np.inf)
    sets, scores = _best_pairs(partner, scores)
    if slots > 2:
        step = max(_CHUNK_VALUES // (_PAIRS * len(cosines) * 4), 1)
        chunks = [
            beam.thirds(sets[:, i : i + step], scaled[i : i + step])
            for i in range(0, len(scaled), step)
        ]
        third, gains = (np.concatenate(parts) for parts in zip(*chunks))
        sets, scores = np.concatenate([sets, third[None]]), scores + gains
    best = sets[:, np.arange(len(scores)), scores.argmax(axis=1)]
    return np.concatenate([best, np.full((slots - len(best), len(scores)), -1)])


class _Beam:
    def __init__(self, cosines: np.ndarray, owners: np.ndarray, limits: np.ndarray) -> None:
        self.cosines = cosines.astype(np.float32)
        self.sines = (1 - cosines**2).astype(np.float32)
        self.owners = owners
        held = np.eye(len(limits), dtype=np.int8)[:, owners]
        self.room_after_two = held[:, None] + held < limits[owners]
        room = (held < limits[owners])[owners] & (self.sines > _LEAST_SINE_SQUARED)
        self.inverse_sines = room / np.maximum(self.sines, np.float32(_LEAST_SINE_SQUARED))

    def partners(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(pixels, atoms) twice: each atom's best partner, and what that partner adds."""
        own = targets.astype(np.float32)
        left = own[:, None] - own[:, :, None] * self.cosines
        weight = left * self.inverse_sines
        left *= (weight > 0) & (weight * self.cosines < own[:, :, None])
        return _best_addition(left * weight)

    def thirds(self, pairs: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(pixels, pairs) twice: each pair's best third atom, and what that atom adds."""
        first, second = pairs
        own = targets.astype(np.float32)
        pixel = np.arange(len(own))[:, None]
        cosine = self.cosines[first, second][:, :, None]
        inverse = (self.inverse_sines[first, second] * (second >= 0))[:, :, None]
        along_first, on_first = self.cosines[first], own[pixel, first][:, :, None]
        across = self.cosines[second] - cosine * along_first
        on_second = (own[pixel, second][:, :, None] - cosine * on_first) * inverse
        left = own[:, None] - on_first * along_first - on_second * across
        along_second = across * inverse
        sines = self.sines[first] - across * along_second
        weight = left / np.maximum(sines, np.float32(_LEAST_SINE_SQUARED))
        second_weight = on_second - weight * along_second
        feasible = (weight > 0) & (second_weight > 0) & (sines > _LEAST_SINE_SQUARED)
        feasible &= on_first > weight * along_first + second_weight * cosine
        feasible &= self.room_after_two[self.owners[first], self.owners[second]]
        return _best_addition(left * weight * feasible)


def _best_addition(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    best = gains.argmax(axis=2)
    gain = np.take_along_axis(gains, best[:, :, None], axis=2)[:, :, 0]
    return np.where(gain > 0, best, -1), gain


def _best_pairs(partners: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best distinct pairs, (2, pixels, pairs), and their scores."""
    pixel, first = np.arange(len(scores))[:, None], np.arange(scores.shape[1])
    repeated = (partners > first) & (partners[pixel, partners] == first)
    best = np.argsort(np.where(repeated, np.inf, -scores), axis=1)[:, :_PAIRS]
    return np.stack([best, partners[pixel, best]]), scores[pixel, best]
