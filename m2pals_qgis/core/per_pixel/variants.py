"""Which of the dictionaries' atoms a pixel may choose from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..abundances import solve_abundances
from ..dictionary import Dictionary, Pick
from ..errors import SettingError
from ..progress import Progress, no_progress

MOST_ATOMS = 512
MOST_MATERIALS = 256
PIXELS_A_MATERIAL = 12
PURITY = 0.9
_CLUSTERED = 4000


def is_pixel(dictionary: Dictionary) -> np.ndarray:
    """(atoms,): True for pixels of the image, False for library spectra."""
    if dictionary.positions is None:
        return np.zeros(len(dictionary.atoms), bool)
    return dictionary.positions[:, 0] >= 0


def choose_variants(
    dictionaries: Sequence[Dictionary], anchors: Sequence[Pick], progress: Progress = no_progress
) -> tuple[Pick, ...]:
    """Distinct atoms that cover each material's variation.

    A library's spectra are trusted. A rough area holds other materials too, so its pixels count
    only where they are nearly pure under the `anchors`, endmembers chosen for the whole scene.
    """
    if len(dictionaries) > MOST_MATERIALS:
        raise SettingError(
            f"There are {len(dictionaries)} materials, and a pixel can choose among at most "
            f"{MOST_MATERIALS}. Group the spectra by a material field.",
            settings=["per_pixel", "material_field"],
        )
    sizes = np.array([np.count_nonzero(~is_pixel(each)) for each in dictionaries])
    share = max(n for n in range(1, MOST_ATOMS + 1) if np.minimum(sizes, n).sum() <= MOST_ATOMS)
    picks, seen = [], set()
    for index, dictionary in enumerate(dictionaries):
        progress(index / len(dictionaries))
        atoms, pixel = dictionary.atoms, is_pixel(dictionary)
        rows = {pick.atom for pick in anchors if pick.dictionary == index}
        rows.update(_typical(atoms, np.flatnonzero(~pixel), share))
        if pixel.any():
            pure = _nearly_pure(dictionaries, index, _thinned(np.flatnonzero(pixel)), anchors)
            rows.update(
                _typical(atoms, pure, min(PIXELS_A_MATERIAL, MOST_ATOMS // len(dictionaries)))
            )
        for row in sorted(rows):
            if (key := np.asarray(atoms[row], dtype=float).tobytes()) not in seen:
                seen.add(key)
                picks.append(Pick(index, int(row), np.asarray(atoms[row], float)))
    return tuple(picks)


def _nearly_pure(
    dictionaries: Sequence[Dictionary], index: int, rows: np.ndarray, anchors: Sequence[Pick]
) -> np.ndarray:
    endmembers = np.array([pick.spectrum for pick in anchors])
    abundances = solve_abundances(dictionaries[index].atoms[rows], endmembers)
    own = abundances[:, [pick.dictionary == index for pick in anchors]].sum(axis=1)
    return rows[own > PURITY * abundances.sum(axis=1)]


def _typical(atoms: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the `rows`: the members nearest to the centres of k-means clusters."""
    if len(rows) <= count:
        return rows
    rows = _thinned(rows)
    spectra = np.asarray(atoms[rows], dtype=float)
    squares = np.einsum("ab,ab->a", spectra, spectra)
    centres = spectra[np.argsort(squares)[np.linspace(0, len(rows) - 1, count).astype(int)]]
    for _ in range(8):
        distances = squares[:, None] - 2 * spectra @ centres.T + (centres**2).sum(axis=1)
        members = distances.argmin(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)]
        centres = members @ spectra / members.sum(axis=1, keepdims=True)
    return rows[np.unique(distances.argmin(axis=0))]


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: max(-(-len(rows) // _CLUSTERED), 1)]
