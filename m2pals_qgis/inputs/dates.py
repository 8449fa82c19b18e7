"""The day on which an image was taken, from its metadata or its name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta

from ..geo.protocol import Dataset

_YEAR = r"(?P<y>19[7-9]\d|20\d\d)"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*"
# The first form that a name holds decides. A time may follow the day.
_FORMS = [
    re.compile(rf"(?<!\d){form}(?!\d)", re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?P<gap>[-_./: ])(?P<m>\d\d?)(?P=gap)(?P<d>\d\d?)",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)(?:\d{{4}}|\d{{6}})?",
        rf"(?P<d>\d\d?)[-_. ]?{_MONTH}[-_. ]?{_YEAR}",
        rf"{_YEAR}[-_. ]?{_MONTH}[-_. ]?(?P<d>\d\d?)",
        rf"(?P<either>\d\d?)(?P<gap>[-_./])(?P<other>\d\d?)(?P=gap){_YEAR}",
        # The day of the year, as MODIS, HLS and early Landsat names have it.
        rf"(?:(?<![a-z])L[CETM]\d{{7}}|(?<![a-z])A|doy)?{_YEAR}(?P<doy>[0-3]\d\d)",
    )
]
# These name the day of the image first, and that of its processing later.
_PRODUCT_NAME = re.compile(r"L[CETOM]0\d_L[12]|S2[A-D]_MSIL|ENMAP01|AST_|M[OYC]D\d\d")
_TAGS = {
    *("acquisitiondate", "acquisitiontime", "acquisitiondatetime", "dateacquired", "sensingtime"),
    *("sensingdate", "productstarttime", "timecoveragestart", "systemtimestart"),
}
_MILLISECONDS_A_DAY = 86_400_000


def dates_in(text: str) -> list[date]:
    """Every day that the text may mean. 03-04-2020 means two."""
    for form in _FORMS:
        found = [day for match in form.finditer(text) for day in _readings(match.groupdict())]
        if found:
            return found[:1] if _PRODUCT_NAME.search(text) else list(dict.fromkeys(found))
    return []


def _readings(parts: dict[str, str]) -> Iterator[date]:
    year = int(parts["y"])
    if "doy" in parts:
        day = date(year, 1, 1) + timedelta(int(parts["doy"]) - 1)
        yield from [day] * (day.year == year)
        return
    if "either" in parts:
        orders = [(parts["either"], parts["other"]), (parts["other"], parts["either"])]
    else:
        orders = [(parts["m"].lower(), parts["d"])]
    for month, number in orders:
        with suppress(ValueError):
            yield date(
                year, _MONTHS.index(month) + 1 if month.isalpha() else int(month), int(number)
            )


def tagged_date(dataset: Dataset) -> date | None:
    """TIFF's own DateTime does not count: it tells when the file was written."""
    for domain in ("", "IMAGERY", "ENVI"):
        for key, text in dataset.tags(domain=domain).items():
            if re.sub(r".*#|[^a-z]", "", key.lower()) not in _TAGS:
                continue
            if re.fullmatch(r"\d{12,13}", text) and "system" in key.lower():  # Earth Engine's
                return date(1970, 1, 1) + timedelta(int(text) // _MILLISECONDS_A_DAY)
            if len(found := dates_in(text)) == 1:
                return found[0]
    return None
