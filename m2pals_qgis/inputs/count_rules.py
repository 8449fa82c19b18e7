"""Decides each material's count from the COUNTS setting and from what its sources state."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ..core.counts import COUNT_FORMS, Count, parse_count
from ..core.errors import CountError
from ..core.wording import listed
from ..settings.types import Counts
from .names import as_name, name_key


@dataclass(frozen=True)
class StatedCount:
    """A count attribute as it was stored, and the feature or spectrum that it came from."""

    value: object
    origin: str

    def parsed(self) -> Count:
        try:
            return parse_count(self.value)
        except CountError as error:
            raise CountError(f"The count of {self.origin} cannot be read. {error}") from None


class CountRules:
    def __init__(self, setting: Counts, materials: Sequence[str]) -> None:
        known = {name_key(name) for name in materials}
        self._rules: dict[str, Count] = {}
        for name, count in count_entries(setting):
            if name and name_key(name) not in known:
                raise CountError(
                    f"A count is given for '{name}', but there is no such material. Correct the "
                    f"counts (COUNTS, --count). The materials are: {listed(materials, 30)}."
                )
            if self._rules.setdefault(name_key(name), count) != count:
                raise CountError(
                    f"Two counts are given for {repr(name) if name else 'all materials'}: "
                    f"{self._rules[name_key(name)]} and {count}. Keep one (COUNTS, --count)."
                )
        self.default = self._rules.pop("", None)

    def overrides(self, material: str) -> bool:
        return name_key(material) in self._rules

    def count(self, material: str, stated: Sequence[StatedCount]) -> Count:
        if self.overrides(material):
            return self._rules[name_key(material)]
        distinct = list({each.parsed(): each for each in stated}.items())
        if len(distinct) > 1:
            (first, here), (second, there) = distinct[:2]
            raise CountError(
                f"'{material}' has two counts: {first} in {here.origin} and {second} in "
                f"{there.origin}. Make them agree, or set {material}=COUNT (COUNTS, --count)."
            )
        return distinct[0][0] if distinct else self.default or Count()


def count_entries(setting: Counts) -> list[tuple[str, Count]]:
    if isinstance(setting, Mapping):
        return [(as_name(name), parse_count(count)) for name, count in setting.items()]
    entries = []
    for text in [setting] if isinstance(setting, (str, int)) else setting:
        # A separator ends an entry only after a count, so names may hold separators.
        pending = ""
        for piece in re.split(r"(?<=[;,\n])", f"{text};"):
            pending += piece
            if entry := _entry(pending[:-1]):
                entries.append(entry)
            if entry or not pending.strip(";, \t\r\n"):
                pending = ""
        if pending:
            raise CountError(
                f"'{pending[:-1].strip()}' is not a count. Write COUNT or MATERIAL=COUNT (COUNTS, "
                f"--count), where a count is {COUNT_FORMS}."
            )
    return entries


def _entry(text: str) -> tuple[str, Count] | None:
    for boundary in re.finditer(r"^|=|(?=[<>]=|[≤≥])", text):
        with suppress(CountError):
            return as_name(text[: boundary.start()]), parse_count(text[boundary.end() :])
    return None
