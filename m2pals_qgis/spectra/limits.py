"""Limits on the size of a library, above real use and within 4 GB of memory."""

from __future__ import annotations

from ..core.errors import UnreadableFileError

MAX_FILE_BYTES = 200_000_000
MAX_SPECTRA = 200_000
MAX_BANDS = 100_000
MAX_VALUES = 30_000_000
MAX_CELLS = 32_000_000  # of a table, with its metadata
MAX_FILES = 50_000


def check_size(source: str, spectra: int, bands: int) -> None:
    for amount, limit, things in (
        (spectra, MAX_SPECTRA, "spectra"),
        (bands, MAX_BANDS, "bands"),
        (spectra * bands, MAX_VALUES, "values"),
    ):
        check_limit(source, amount, limit, things)


def check_limit(source: str, amount: int, limit: int, things: str) -> None:
    if amount > limit:
        raise UnreadableFileError(
            f"{source} has {amount:,} {things}, and the limit for a library is {limit:,}. "
            "Use a part of it."
        )
