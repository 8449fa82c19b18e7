"""Reprojects points, and turns shapes into pixels and back."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import rasterio
import rasterio.features
import rasterio.warp
from rasterio.crs import CRS

from .. import failures
from .calls import ERRORS, failing_as, without_warnings


def same_crs(first: str, second: str) -> bool:
    with failing_as(failures.cannot_reproject):
        return first == second or CRS.from_user_input(first) == CRS.from_user_input(second)


def reproject(points: np.ndarray, source: str, target: str) -> np.ndarray:
    with failing_as(failures.cannot_reproject):
        systems = CRS.from_user_input(source), CRS.from_user_input(target)

    def transformed(batch: np.ndarray) -> np.ndarray:
        try:
            return np.transpose(rasterio.warp.transform(*systems, batch[:, 0], batch[:, 1]))
        except ERRORS as error:
            if "coordinate operation" in str(error):
                raise failures.cannot_reproject(error) from None
            if len(batch) == 1:
                return np.full((1, 2), np.inf)
            return np.concatenate([transformed(half) for half in np.array_split(batch, 2)])

    return transformed(np.asarray(points, float)) if len(points) else np.empty((0, 2))


def rasterize(shapes: Sequence[dict], shape: tuple[int, int], all_touched: bool) -> np.ndarray:
    with failing_as(partial(failures.cannot_read, "a geometry")), without_warnings():
        return (
            rasterio.features.rasterize(shapes, shape, all_touched=all_touched, dtype="uint8") > 0
        )


def polygonize(labels: np.ndarray) -> list[tuple[dict, int]]:
    with without_warnings():
        shapes = rasterio.features.shapes(labels.astype(np.int32), mask=labels != 0)
        return [(geometry, int(label)) for geometry, label in shapes]
