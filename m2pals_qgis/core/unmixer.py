"""Unmixing on arrays, in the fit-then-transform style."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np

from .abundances import solve_abundances
from .choices import check_choice
from .cleaning.wild import wild_limit
from .counts import Count, parse_count
from .dictionary import Dictionary
from .errors import BandMismatchError, CountError, SettingError
from .offering import offer_to
from .selection import select_endmembers

_SAMPLE = 10_000


class Unmixer:
    """Approximates pixels by abundances times endmembers, each an atom of one dictionary.

    An image is (rows, columns, bands) or (pixels, bands). Pixels with a NaN or masked value are
    never picked, and their abundances are NaN. So are those with a value over 100 times as large
    as the rest. It follows scikit-learn's conventions, so `clone` and `Pipeline` take it.

    Args:
        total: The number of endmembers, where the counts leave it open. None chooses it.
        constraint: On abundances: nonnegative, sum-to-one or none.
        search: thorough, or paper for the published loop alone.
        distance: How that loop compares spectra: inner-product, euclidean, angle or
            mean-removed-angle.

    After `fit`, `endmembers_` is (endmembers, bands), and these lists run alongside it:
    `materials_` names each one's dictionary, and `atoms_` holds its index there, which for an area
    is the pixel's index in the image. `relative_error_` is measured on a sample of the pixels, and
    `advice_` holds sentences about doubtful picks.

    >>> grass, sand = np.array([0.1, 0.5, 0.2, 0.1]), np.array([0.3, 0.4, 0.5, 0.6])
    >>> shares = np.linspace(1, 0, 11)[:, None]
    >>> image = shares * grass + (1 - shares) * sand
    >>> left = np.arange(11) < 5
    >>> unmixer = Unmixer().fit(image, {"grass": left, "sand": ~left})
    >>> unmixer.atoms_
    [(0,), (10,)]
    >>> unmixer.transform(image[3]).round(3)
    array([0.7, 0.3])
    """

    def __init__(
        self,
        *,
        total: int | None = None,
        constraint: str = "nonnegative",
        search: str = "thorough",
        distance: str = "inner-product",
    ) -> None:
        self.total = total
        self.constraint = constraint
        self.search = search
        self.distance = distance

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Unmixer:
        for name, value in params.items():
            check_choice("parameter", name, list(self.get_params()))
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = signature(type(self)).parameters
        changed = (f"{k}={v!r}" for k, v in self.get_params().items() if v != defaults[k].default)
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        """Only scikit-learn asks for these."""
        utils = import_module("sklearn.utils")
        return utils.Tags(None, utils.TargetTags(False), utils.TransformerTags())

    def fit(
        self,
        image: np.ndarray,
        dictionaries: Mapping[str, np.ndarray] | None = None,
        counts: Mapping[str, int | str] | None = None,
    ) -> Unmixer:
        """Choose the endmembers.

        A dictionary is an area, as a boolean mask of the image's pixels, or (spectra, bands) on the
        image's bands and scale. Each gives one endmember unless `counts` says otherwise. Without
        dictionaries, `total` endmembers come from the whole image.
        """
        image = _as_floats(image)
        if image.ndim not in (2, 3):
            raise SettingError(
                f"The image has the shape {image.shape}. Give (rows, columns, bands) or "
                "(pixels, bands)."
            )
        if not (self.total is None or isinstance(self.total, Integral)):
            raise SettingError(f"The total must be a whole number or None, not {self.total!r}.")
        if not all(each is None or isinstance(each, Mapping) for each in (dictionaries, counts)):
            # A pipeline hands on its targets, one for each pixel, which play no part here.
            targets = np.asarray(dictionaries, object)
            if counts is not None or image.ndim != 2 or targets.shape != image.shape[:1]:
                raise SettingError("Give the dictionaries and the counts as dicts, by material.")
            dictionaries = None
        pixels = image.reshape(-1, image.shape[-1])
        valid = _usable(pixels).reshape(image.shape[:-1])
        if dictionaries is None:
            dictionaries, counts = {"image": valid}, counts or {"image": self.total or "auto"}
        counts = counts or {}
        if unknown := set(counts) - set(dictionaries):
            raise CountError(
                f"A count is given for '{unknown.pop()}', which is not a dictionary. Use one of: "
                f"{', '.join(dictionaries)}."
            )
        built = [
            _dictionary(name, source, parse_count(counts.get(name, 1)), image, valid)
            for name, source in dictionaries.items()
        ]
        pixels = pixels if valid.all() else image[valid]
        search = partial(
            select_endmembers,
            pixels,
            total=self.total,
            constraint=self.constraint,
            search=self.search,
            distance=self.distance,
        )
        selection = offer_to(search, [dictionary for dictionary, _ in built])
        self.n_features_in_ = image.shape[-1]
        self.endmembers_ = selection.endmembers
        self.materials_ = [built[pick.dictionary][0].name for pick in selection.picks]
        self.atoms_ = [tuple(built[p.dictionary][1][p.atom].tolist()) for p in selection.picks]
        self.relative_error_ = selection.relative_error
        self.advice_ = [advice.message for advice in selection.advice]
        if wild := np.count_nonzero(np.isfinite(image[~valid]).all(axis=-1)):
            self.advice_.append(f"{wild:,} pixels hold wild values, and were left out.")
        return self

    def transform(self, image: np.ndarray) -> np.ndarray:
        """Abundances: the image's shape, with endmembers in place of bands."""
        if not hasattr(self, "endmembers_"):
            raise SettingError("There are no endmembers yet. Call fit before transform.")
        image = _as_floats(image)
        count, bands = self.endmembers_.shape
        if image.shape[-1:] != (bands,):
            raise BandMismatchError(
                f"The image has the shape {image.shape}, but the endmembers have {bands} bands. "
                "Put the bands on the last axis."
            )
        pixels = image.reshape(-1, bands)
        valid = _usable(pixels)
        abundances = np.full((len(pixels), count), np.nan)
        known = pixels if valid.all() else pixels[valid]
        abundances[valid] = solve_abundances(known, self.endmembers_, self.constraint)
        return abundances.reshape(*image.shape[:-1], count)

    def fit_transform(
        self,
        image: np.ndarray,
        dictionaries: Mapping[str, np.ndarray] | None = None,
        counts: Mapping[str, int | str] | None = None,
    ) -> np.ndarray:
        return self.fit(image, dictionaries, counts).transform(image)


def _usable(pixels: np.ndarray) -> np.ndarray:
    limit = wild_limit(pixels[:: len(pixels) // _SAMPLE + 1])
    return (pixels.max(axis=1) < limit) & (pixels.min(axis=1) > -limit)


def _as_floats(values: np.ndarray) -> np.ndarray:
    values = np.asanyarray(values)
    if values.dtype.kind not in "biuf":
        raise SettingError(
            "An image or a spectrum must be an array of numbers. For files, use unmix."
        )
    floats = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    return np.ma.filled(floats, np.nan)


def _dictionary(
    name: str, source: np.ndarray, count: Count, image: np.ndarray, valid: np.ndarray
) -> tuple[Dictionary, np.ndarray]:
    """The dictionary, and each atom's index in what the caller gave."""
    source = np.asanyarray(source)
    if source.dtype != bool:
        spectra = np.atleast_2d(_as_floats(source))
        if spectra.ndim != 2 or spectra.shape[1] != image.shape[-1]:
            raise BandMismatchError(
                f"The dictionary '{name}' has the shape {source.shape}. Give a boolean mask, or "
                f"spectra in rows with the image's {image.shape[-1]} bands."
            )
        whole = np.isfinite(spectra).all(axis=1)
        positions = np.full((np.count_nonzero(whole), 2), -1)
        return Dictionary(name, spectra[whole], count, positions), np.argwhere(whole)
    if source.shape != valid.shape:
        raise SettingError(
            f"The mask '{name}' has the shape {source.shape}. Give the image's, {valid.shape}."
        )
    inside = np.ma.filled(source, False) & valid
    indices = np.argwhere(inside)
    return Dictionary(name, image[inside], count, indices if image.ndim == 3 else None), indices
