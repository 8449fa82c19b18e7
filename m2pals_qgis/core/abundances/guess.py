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
_SHIFT = 1.5
_NEARLY_INSIDE = 1e-3
_CACHED_VALUES = 2**15


class SupportGuesser:
    def __init__(self, form: NormalForm) -> None:
        eye = np.eye(len(form.gram))
        # The best shift for an endmember is about its squared distance from the span of the
        # others. A ridge stands for the fact that a pixel uses only some of them.
        ridged, free = np.linalg.inv([form.gram + _RIDGE * eye, form.gram])
        shifts = _SHIFT * np.maximum(1 / ridged.diagonal() - _RIDGE, 1e-12)
        inverse = np.linalg.inv(form.gram + np.diag(shifts))
        self._shifted, self._free = _bound(inverse, form.weights), _bound(free, form.weights)
        self._reflection = (2 * self._shifted[0] * shifts - eye).astype(np.float32)
        self._stages = min(1 + len(eye) // 5, 8)

    def guess(self, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """True for the endmembers that each pixel probably uses."""
        count, total = targets.shape
        # Blocks of pixels that BLAS multiplies on the calling thread, in stacks that stay cached.
        blocks = -(-total // min(widest_product(self._reflection), _CACHED_VALUES // count))
        width = -(-total // blocks)
        constants = np.zeros((count, blocks * width), np.float32)
        scales = 1 / np.where(sizes > 0, sizes, 1)
        np.multiply(_apply(self._shifted, targets), scales, out=constants[:, :total])
        stack = constants.reshape(count, blocks, width).transpose(1, 0, 2)
        for part in slices(blocks, max(_CACHED_VALUES // (count * width), 1)):
            stack[part] = self._iterate(np.ascontiguousarray(stack[part]))
        guess = constants[:, :total] > 0
        # The iteration is slow where the fit is almost perfect, but there no bounds are needed.
        free = _apply(self._free, targets)
        inside = np.flatnonzero(free.min(axis=0) > -_NEARLY_INSIDE * free.max(axis=0))
        guess[:, inside] = free[:, inside] > 0
        return guess

    def _iterate(self, constant: np.ndarray) -> np.ndarray:
        state = constant.copy()
        magnitudes, last = np.empty((2, *state.shape), np.float32)
        for _ in range(self._stages):
            for out in [state] * (_STEPS_A_STAGE - 1) + [last]:
                np.matmul(self._reflection, np.abs(state, magnitudes), out)
                out += constant
            state += last
            state *= 0.5
        return state


def _bound(inverse: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """The map from c to x without bounds, and its constant term where x must have a sum."""
    if weights is None:
        return inverse, None
    direction = inverse @ weights
    offset = direction[:, None] / (direction @ weights)
    return inverse - offset * direction, offset


def _apply(mapping: tuple[np.ndarray, np.ndarray | None], targets: np.ndarray) -> np.ndarray:
    matrix, offset = mapping
    x = multiply(matrix, targets)
    return x if offset is None else np.add(x, offset, out=x)
