"""Which of a reference's names stands for which material. Nothing is paired by position."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import MissingFieldError, SettingError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.category_reading import is_word
from ..inputs.names import MATERIAL_FIELDS, as_name, find_field, name_key, require_field

_SETTING = "PAIRS, --pair"
OTHER, LEFT_OUT = -1, -2


@dataclass(frozen=True, eq=False)
class Pairing:
    """`bands` are those of the fractions that have a reference.

    `targets` holds, for each of the reference's names, an index into `bands`, OTHER or LEFT_OUT.
    """

    bands: Sequence[int]
    targets: np.ndarray

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From (the reference's names, ...) to (bands, ...)."""
        return np.stack([values[self.targets == at].sum(axis=0) for at in range(len(self.bands))])


class Namer:
    """Knows the `materials` of the fractions, and the user's pairs.

    Without materials it is open, and takes those of the first names that it pairs.
    """

    def __init__(
        self, materials: Sequence[str], pairs: str | Sequence[str] | Mapping[str, str]
    ) -> None:
        self.materials, self.is_open = list(materials), not materials
        self._bands = {name_key(name): at for at, name in enumerate(materials)}
        self._stated: dict[str, int] = {}
        for name, material in _parsed(pairs):
            self._adopt([material])
            if material and name_key(material) not in self._bands:
                raise SettingError(
                    f"The fractions have no material '{material}'. Pair '{name}' ({_SETTING}) with "
                    f"one of: {listed(materials, 30)}."
                )
            band = self._bands.get(name_key(material), LEFT_OUT)
            if self._stated.setdefault(name_key(name), band) != band:
                raise SettingError(f"'{name}' is paired twice. Keep one pair for it ({_SETTING}).")

    def _adopt(self, names: Iterable[str]) -> None:
        for name in names if self.is_open else ():
            if name and name_key(name) not in self._bands:
                self._bands[name_key(name)] = len(self.materials)
                self.materials.append(name)

    def band(self, name: str) -> int:
        """The band of the fractions that a name stands for, OTHER or LEFT_OUT."""
        key = name_key(name)
        return self._stated.get(key, self._bands.get(key, OTHER))

    def is_stated(self, name: str) -> bool:
        return name_key(name) in self._stated

    def class_field(
        self, rows: Sequence[Mapping[str, object]], wanted: str, source: str, feedback: Feedback
    ) -> str | None:
        """The field that the user named, or else the one whose values name most materials."""
        fields = list(dict.fromkeys(field for row in rows for field in row))
        require_field(wanted, "REFERENCE_FIELD, --reference-field", [(source, fields)], feedback)
        usual = find_field(fields, MATERIAL_FIELDS)

        def merit(field: str) -> tuple[int, int, bool, bool]:
            names = {as_name(value) for value in {str(row.get(field)) for row in rows}}
            bands = {self.band(name) for name in names} - {OTHER, LEFT_OUT}
            strays = sum(self.band(name) == OTHER for name in names) if bands else 0
            return len(bands), -strays, field == usual, any(map(is_word, names))

        field = find_field(fields, [wanted]) or max(fields, key=merit, default=None)
        if field:
            feedback.note(f"'{source}': classes come from the field '{field}'.")
        return field

    def pair(
        self, names: Sequence[str], source: str, feedback: Feedback, *, are_classes: bool
    ) -> Pairing:
        """An empty name is left out. Says which names found no partner."""
        self._adopt(name for name in names if not self.is_stated(name))
        found = np.array([self.band(name) if name else LEFT_OUT for name in names], int)
        bands = sorted(set(found[found >= 0].tolist()))
        distinct = _distinct(names)
        if not bands:
            raise MissingFieldError(
                f"No name in '{source}' is that of a material. It has: {listed(distinct, 20)}. The "
                f"fractions have: {listed(self.materials, 20)}. Pair them as REFERENCE=MATERIAL "
                f"({_SETTING}), or name another field (REFERENCE_FIELD, --reference-field)."
            )
        if absent := sorted(set(self._stated) - set(map(name_key, distinct))):
            feedback.warn(
                f"These pairs are not used, as '{source}' lacks the name: {listed(absent)}."
            )
        self._tell(distinct, bands, source, feedback, are_classes)
        return Pairing(bands, np.where(found >= 0, np.searchsorted(bands, found), found))

    def _tell(
        self,
        names: Sequence[str],
        bands: Sequence[int],
        source: str,
        feedback: Feedback,
        are_classes: bool,
    ) -> None:
        found = {name: self.band(name) for name in names}
        pairs = [
            name if name == self.materials[at] else f"{name} as {self.materials[at]}"
            for name, at in found.items()
            if at >= 0
        ]
        feedback.note(f"Taken from the reference: {listed(pairs, 40)}.")
        if left_out := [name for name in names if found[name] == LEFT_OUT]:
            feedback.note(f"Left out of the reference: {listed(left_out, 30)}.")
        if others := [name for name in names if found[name] == OTHER]:
            effect = (
                f"Their ground counts as none of the materials; '{others[0]}=' leaves one out."
                if are_classes
                else "They are not used."
            )
            feedback.warn(
                f"In '{source}', no material is named like: {listed(others, 30)}. {effect} To pair "
                f"one, give '{others[0]}=MATERIAL' ({_SETTING})."
            )
        if lone := [name for at, name in enumerate(self.materials) if at not in bands]:
            feedback.warn(f"Not compared, as the reference lacks them: {listed(lone, 30)}.")


def _distinct(names: Iterable[str]) -> list[str]:
    return list({name_key(name): name for name in dict.fromkeys(names) if name}.values())


def _parsed(pairs: str | Sequence[str] | Mapping[str, str]) -> list[tuple[str, str]]:
    if isinstance(pairs, Mapping):
        return [(as_name(name), as_name(material)) for name, material in pairs.items()]
    texts = [pairs] if isinstance(pairs, str) else pairs
    parsed = []
    for text in _entries(";".join(map(str, texts))):
        name, equals, material = text.rpartition("=")
        if not (equals and name.strip()):
            raise SettingError(
                f"Cannot read '{text}'. Write a pair ({_SETTING}) as roof=impervious."
            )
        parsed.append((as_name(name), as_name(material)))
    return parsed


def _entries(text: str) -> list[str]:
    """Commas part entries only where each part is a pair, since names may hold them."""
    entries: list[str] = []
    for entry in filter(str.strip, re.split(r"[;\n]", text)):
        parts = entry.split(",")
        entries += parts if all("=" in part for part in parts) else [entry]
    return entries
