"""Which values of a mask or a quality layer mark a pixel."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..core.errors import SettingError

_BITS = re.compile(r"bits?\s*[:=]?\s*(.*)", re.IGNORECASE)
_HIGHEST_BIT = 31


class Marks(NamedTuple):
    """Some `values`, or any of some `bits`, counted from 0. With neither, all values but 0."""

    values: tuple[float, ...] = ()
    bits: tuple[int, ...] = ()

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        if self.bits:
            whole = stored if stored.dtype.kind in "iu" else np.nan_to_num(stored)
            return whole.astype(np.uint32) & np.uint32(sum({1 << bit for bit in self.bits})) != 0
        return np.isin(stored, self.values) if self.values else np.nan_to_num(stored) != 0

    def __str__(self) -> str:
        if self.bits:
            return f"has any of the bits {','.join(map(str, self.bits))}"
        listed = ",".join(f"{value:.10g}" for value in self.values)
        return f"is one of {listed}" if listed else "is neither 0 nor nodata"


class Quality(NamedTuple):
    """What marks cloud or its shadow in a quality layer, and what marks fill."""

    cloud: Marks
    fill: Marks = Marks()

    def with_fill(self) -> Marks:
        return Marks(self.cloud.values + self.fill.values, self.fill.bits + self.cloud.bits)


# Defective, cloud shadow, cloud of medium and high probability, and thin cirrus.
SCL = Quality(Marks(values=(1, 3, 8, 9, 10)), Marks(values=(0,)))
# Dilated cloud, cirrus, cloud, and cloud shadow.
QA_PIXEL = Quality(Marks(bits=(1, 2, 3, 4)), Marks(bits=(0,)))
FLAG = Quality(Marks(values=(1,)))


def known_quality(name: str) -> Quality | None:
    """For the name of a file or a band that is Sentinel-2's or Landsat's quality layer."""
    for word, quality in (("SCL", SCL), ("QA_PIXEL", QA_PIXEL)):
        if re.search(rf"(?<![A-Z0-9]){word}(_\d\dM?)?(\.(TIFF?|JP2))?$", name.upper()):
            return quality
    return None


def parse_marks(text: str) -> Marks:
    """From `2,4`, or from `bits 1-4,7`."""
    named = _BITS.fullmatch(text.strip())
    words = re.findall(r"[^,;\s]+", re.sub(r"\s*-\s*", "-", named[1]) if named else text)
    try:
        if not named:
            values = tuple(map(float, words))
            if np.isfinite(values).all():
                return Marks(values)
        else:
            spans = [[int(end) for end in word.split("-", 1)] for word in words]
            if spans and all(0 <= span[0] <= span[-1] <= _HIGHEST_BIT for span in spans):
                return Marks(bits=tuple(b for span in spans for b in range(span[0], span[-1] + 1)))
    except ValueError:
        pass
    raise SettingError(
        f"Cannot read '{text}'. Write the mask values (MASK_VALUES, --mask-values) like 2,4, or "
        "for a bit field like 'bits 1-4'."
    )
