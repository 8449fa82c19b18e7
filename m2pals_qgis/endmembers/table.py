"""A run's endmembers as a table, with the model that was fitted on them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import SettingError
from ..spectra.bands import Bands
from ..spectra.carried import with_carried
from ..spectra.library import Library
from .endmember import Endmember


class EndmemberTable(list[Endmember]):
    """`carried` is what the fractions need beyond the endmembers."""

    def __init__(
        self,
        endmembers: Iterable[Endmember],
        bands: Bands | None = None,
        carried: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(endmembers)
        self._bands = bands
        rows = [each.described() for each in self]
        columns = {
            key: ["" if row[key] is None else str(row[key]) for row in rows] for key in rows[0]
        }
        spectra = np.array([each.spectrum for each in self])
        library = Library(columns.pop("name"), spectra, attributes=columns, source="endmembers")
        if bands:
            library = replace(library, wavelengths=bands.wavelengths, band_names=bands.names)
        self._members, self._library = list(self), with_carried(library, carried or {})

    def as_library(self) -> Library:
        """A list that was changed is no longer what the model was fitted on."""
        unchanged = self._members == self
        return self._library if unchanged else EndmemberTable(self, self._bands).as_library()


def library_of(endmembers: Any) -> Library:
    """From a result's endmembers, some of them, or an array of (endmembers, bands)."""
    is_list = isinstance(endmembers, (list, tuple)) and len(endmembers)
    if is_list and all(isinstance(each, Endmember) for each in endmembers):
        table = endmembers if isinstance(endmembers, EndmemberTable) else EndmemberTable(endmembers)
        return table.as_library()
    try:
        spectra = np.atleast_2d(np.asarray(endmembers, dtype=float))
    except (TypeError, ValueError):
        spectra = np.empty((0, 0))
    if spectra.ndim != 2 or spectra.size < 2:
        raise SettingError(
            "The endmembers must be a table's path, a result's endmembers, or an array of "
            "(endmembers, bands)."
        )
    names = [f"endmember {number + 1}" for number in range(len(spectra))]
    return Library(names, spectra, attributes={"material": names}, source="endmembers")
