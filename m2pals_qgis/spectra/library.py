"""Named spectra with their metadata, whatever file they came from."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np


def folded(text: str) -> str:
    """What texts have in common when they differ only in letter case, spacing or encoding."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@dataclass(frozen=True, eq=False)
class Library:
    """`spectra` is (spectra, bands), with NaN for gaps and bad bands.

    `wavelengths` and `widths` are (bands,) in nanometres, or None if unknown. `attributes` maps
    each metadata column to one text for each spectrum, empty where there is none. `scale` is the
    value of reflectance 1 in `spectra` where the file declares it. `source` names the origin in
    messages, and `files` are the files that were read. `band_names` are headings such as `B4`,
    and `warnings` are its reader's doubts.
    """

    names: list[str]
    spectra: np.ndarray
    wavelengths: np.ndarray | None = None
    widths: np.ndarray | None = None
    attributes: dict[str, list[str]] = field(default_factory=dict)
    scale: float | None = None
    source: str = ""
    files: tuple[str, ...] = ()
    band_names: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def column(self, *candidates: str) -> list[str] | None:
        """The first of these metadata columns that exists, in any letter case."""
        for candidate in candidates:
            if candidate in self.attributes:
                return self.attributes[candidate]
            for key, values in self.attributes.items():
                if folded(key) == folded(candidate):
                    return values
        return None

    def take(self, indices: Sequence[int] | np.ndarray) -> Library:
        """A library of the spectra at these positions."""
        return replace(
            self,
            names=[self.names[i] for i in indices],
            spectra=self.spectra[np.asarray(indices, dtype=int)],
            attributes={key: [texts[i] for i in indices] for key, texts in self.attributes.items()},
        )
