"""The solution on any support of few endmembers, as a linear map."""

from __future__ import annotations

import numpy as np

from .normal_form import NormalForm
from .products import multiply_rows


class SupportTable:
    """A support is written as the bits of a number.

    Row s of the table is the last endmember of s, made orthogonal to the earlier ones and of unit
    length, as coefficients. Supports that begin alike share those rows, which keeps it small.
    """

    def __init__(self, form: NormalForm) -> None:
        count = len(form.gram)
        self._weights, self._eye = form.weights, np.eye(count)
        self._raised = form.gram + self._eye
        self._bits = 1 << np.arange(count)
        self._beginnings = 2 * self._bits - 1
        rows = np.zeros((count, 2**count))
        # The later endmembers, made orthogonal to each support of the earlier ones.
        rests = np.empty((count, 0, 1))
        for index in range(count):
            half = 2**index
            products = form.gram[index:, :index] @ rests[0] + form.gram[index:, index, None]
            row = rows[: index + 1, half : 2 * half]
            scale = np.divide(1, np.sqrt(products[0]), out=row[index])
            np.multiply(rests[0], scale, out=row[:index])
            later, rests = rests[1:], np.zeros((count - index - 1, index + 1, 2 * half))
            rests[:, :index, :half] = rests[:, :index, half:] = later
            rests[:, :, half:] -= (products[1:] * scale)[:, None] * row
        self._rows = np.ascontiguousarray(rows.T)

    def maps(self, supports: np.ndarray) -> np.ndarray:
        """(supports, inputs, r): from c, or (c, 1), to x on the support and the gradient off it.

        A support is the right one when nothing that its map gives is negative.
        """
        beginnings = supports[:, None] & self._beginnings
        beginnings *= beginnings >= self._bits
        factors = self._rows.take(beginnings, axis=0)
        raised = multiply_rows(factors.reshape(-1, len(self._eye)), self._raised)
        maps = factors.transpose(0, 2, 1) @ raised.reshape(factors.shape)
        maps -= self._eye
        if self._weights is None:
            return maps
        # The multiplier of the sum is linear in (c, 1) too, and takes its weights from c.
        normals = (factors @ self._weights)[:, None]
        squares = normals @ normals.transpose(0, 2, 1)
        squares[supports == 0] = 1  # no pixel with a sum ends there
        constants = self._weights[None] @ maps / squares
        return np.concatenate(
            [maps - (normals @ factors).transpose(0, 2, 1) * constants, constants], 1
        )
