"""A cheap guess at each pixel's support, which saves the exact methods most of their rounds.

It is Peaceman-Rachford splitting in single precision. One variable holds x where it is positive
and the gradient over a shift where it is negative, so a step is an absolute value and a product.
"""

from __future__ import annotations

import numpy as np

from .normal_form import NormalForm
from .products import multiply, slices, widest_product

# A stage ends with the mean of two steps, which cancels the parts that only change sign.
_STEPS_A_STAGE = 8
_RIDGE = 1e-3
_SHIFT = 2.0
_PILOT_FROM = 21  # endmembers; with fewer, a trial of the shifts costs more than it saves
_PILOT_PIXELS = 48
_PILOT_ROUNDS = 2
_NEARLY_INSIDE = 1e-3
_CACHED_VALUES = 2**15


class SupportGuesser:
    def __init__(self, form: NormalForm) -> None:
        self._form, count = form, len(form.gram)
        # A good shift for an endmember is about its squared distance from the span of the others.
        # A ridge stands for the fact that a pixel uses only some of them.
        ridged = np.linalg.inv(form.gram + _RIDGE * np.eye(count))
        shifts = _SHIFT * np.maximum(1 / ridged.diagonal() - _RIDGE, 1e-12)
        self._usual, self._unshifted = _Shifted(form, shifts), _Shifted(form, 0 * shifts)
        self._stages = min(1 + count // 5, 8)

    def guess(self, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """True for the endmembers that each pixel probably uses."""
        scales, shifted = 1 / np.where(sizes > 0, sizes, 1), self._usual
        if len(targets) >= _PILOT_FROM:
            pilot = slice(None, None, max(len(sizes) // _PILOT_PIXELS, 1))
            shifted = self._balanced(np.ascontiguousarray(targets[:, pilot]), scales[pilot])
        guess = shifted.iterate(targets, scales, self._stages) > 0
        # The iteration is slow where the fit is almost perfect, but there no bounds are needed.
        free = self._unshifted.unbounded(targets)
        inside = np.flatnonzero(free.min(axis=0) > -_NEARLY_INSIDE * free.max(axis=0))
        guess[:, inside] = free[:, inside] > 0
        return guess

    def _balanced(self, targets: np.ndarray, scales: np.ndarray) -> _Shifted:
        """The iteration is fastest when its positive and negative values are about as large."""
        shifted = self._usual
        for _ in range(_PILOT_ROUNDS):
            state = shifted.iterate(targets, scales, 2)
            above, below = state[state > 0], state[state < 0]
            if not (len(above) and len(below)):
                break
            change = min(max(-float(below.mean()) / float(above.mean()), 0.1), 10)
            shifted = _Shifted(self._form, shifted.shifts * change)
        return shifted


class _Shifted:
    """The problem with `shifts` added to its diagonal."""

    def __init__(self, form: NormalForm, shifts: np.ndarray) -> None:
        self.shifts = shifts
        self._inverse = np.linalg.inv(form.gram + np.diag(shifts))
        self._offset: np.ndarray | None = None
        if form.weights is not None:
            direction = self._inverse @ form.weights
            self._offset = direction[:, None] / (direction @ form.weights)
            self._inverse -= self._offset * direction
        self._reflection = (2 * self._inverse * shifts - np.eye(len(shifts))).astype(np.float32)

    def unbounded(self, targets: np.ndarray) -> np.ndarray:
        x = multiply(self._inverse, targets)
        return x if self._offset is None else np.add(x, self._offset, out=x)

    def iterate(self, targets: np.ndarray, scales: np.ndarray, stages: int) -> np.ndarray:
        count, total = targets.shape
        # Blocks of pixels that BLAS multiplies on the calling thread, in stacks that stay cached.
        blocks = -(-total // min(widest_product(self._reflection), _CACHED_VALUES // count))
        width = -(-total // blocks)
        values = np.zeros((count, blocks * width), np.float32)
        np.multiply(self.unbounded(targets), scales, out=values[:, :total])
        stack = values.reshape(count, blocks, width).transpose(1, 0, 2)
        for part in slices(blocks, max(_CACHED_VALUES // (count * width), 1)):
            constant = stack[part].copy()
            state, magnitudes, last = constant.copy(), *np.empty((2, *constant.shape), np.float32)
            for _ in range(stages):
                for out in [state] * (_STEPS_A_STAGE - 1) + [last]:
                    np.matmul(self._reflection, np.abs(state, magnitudes), out)
                    out += constant
                state += last
                state *= 0.5
            stack[part] = state
        return values[:, :total]
