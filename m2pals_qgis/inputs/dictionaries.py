"""Pools what the sources offer into one dictionary for each material."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.counts import Count
from ..core.dictionary import Dictionary
from ..core.errors import CountError, EmptyDictionaryError
from ..core.progress import Progress, part_of
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.sampling import to_positions
from ..settings.dictionaries import DictionarySettings
from .contributions import Contribution, Verdict, share_pixels
from .count_rules import CountRules
from .libraries import without_gaps
from .names import MANY_MATERIALS, distinct_names, name_key
from .scene import Scene

PIXELS_IN_A_DICTIONARY = 30_000
VALUES_IN_ALL_DICTIONARIES = 24_000_000
_MOST_WARNINGS = 5
_OUTSIDE = "outside the raster"


@dataclass(frozen=True, eq=False)
class Pool:
    """A material's dictionary on the scene's used bands, with the origin of each atom.

    It lacks the atoms that were rejected, and those at the indices `pinned` must be taken.
    """

    material: str
    dictionary: Dictionary
    origins: Sequence[Contribution]
    pinned: Sequence[int] = ()


@dataclass(eq=False)
class _Group:
    material: str
    members: list[Contribution]
    count: Count = Count()
    corrections: Sequence[Verdict] = ()


@dataclass(frozen=True)
class _Stray:
    """An area without a usable pixel."""

    area: Contribution
    place: str

    def __str__(self) -> str:
        return f"{self.area.label} ({self.area.material}) lies {self.place}"


def pool_dictionaries(
    contributions: Sequence[Contribution],
    scene: Scene,
    settings: DictionarySettings,
    feedback: Feedback,
    progress: Progress,
) -> tuple[list[Pool], Scene]:
    """The dictionaries, and the scene on the bands that they all have."""
    groups = _counted(_grouped(contributions), settings, feedback)
    members = [member for group in groups for member in group.members]
    kept, scene = without_gaps(members, scene, feedback)
    usable = set(kept)
    for group in groups:
        group.corrections = [each for member in group.members for each in member.corrections]
        group.members = [member for member in group.members if member in usable]

    budget = VALUES_IN_ALL_DICTIONARIES // len(scene.image.bands) // len(groups)
    budget = min(max(budget, 100), PIXELS_IN_A_DICTIONARY)
    shares = [_shares(group, budget, feedback) for group in groups]
    wanted = np.unique(np.concatenate([share for group in shares for share in group]))
    pixels = _AreaPixels(wanted, scene, progress)

    pools = []
    strays = [stray for pair in zip(groups, shares) for stray in pixels.strays(*pair)]
    names = distinct_names([group.material for group in groups])
    for group, name, group_shares in zip(groups, names, shares):
        pool = pixels.pool(group, name, group_shares)
        if len(pool.origins) == 0 and group.count.least > 0:
            raise _empty_dictionary(name, group, groups, strays, scene)
        if group.corrections:
            pool = _corrected(pool, group.corrections, scene.image.grid.width, feedback)
        pools += [pool] if pool.origins else []
    _warn_of(strays, feedback)
    if not pools:
        raise EmptyDictionaryError("No area lies on valid pixels. Check their position and CRS.")
    feedback.note(f"Dictionaries: {listed([_summary(pool.dictionary) for pool in pools], 30)}.")
    return pools, scene


def _grouped(contributions: Sequence[Contribution]) -> list[_Group]:
    if not contributions:
        raise EmptyDictionaryError(
            "There is nothing to choose endmembers from. Give areas with at least one feature "
            "(AREAS, --areas), a library (LIBRARY, --library), labels (LABELS, --labels) or "
            "plots (PLOTS, --plots)."
        )
    spellings: dict[str, str] = {}
    groups: dict[object, _Group] = {}
    for each in contributions:
        key = name_key(each.material)
        material = spellings.setdefault(key, each.material)
        group = groups.setdefault(each if each.stands_alone else key, _Group(material, []))
        group.members.append(each)
    return list(groups.values())


def _counted(
    groups: list[_Group], settings: DictionarySettings, feedback: Feedback
) -> list[_Group]:
    rules = CountRules(settings.counts, list(dict.fromkeys(group.material for group in groups)))
    unaffected = []
    for group in groups:
        stated = [member.count for member in group.members if member.count]
        group.count = rules.count(group.material, stated)
        if rules.default not in (None, group.count) and not rules.overrides(group.material):
            unaffected.append(f"{group.material} ({group.count})")
    if unaffected:
        feedback.warn(
            f"The count {rules.default} is only for materials that state none. These keep their "
            f"own: {listed(unaffected)}. To override one, give MATERIAL=COUNT (COUNTS, --count)."
        )
    if left_out := [group.material for group in groups if group.count.most == 0]:
        feedback.note(f"Left out, with a count of 0: {listed(left_out)}.")
    if len(left_out) == len(groups):
        raise CountError("Every material has the count 0. Raise at least one (COUNTS, --count).")
    return [group for group in groups if group.count.most != 0]


def _shares(group: _Group, budget: int, feedback: Feedback) -> list[np.ndarray]:
    shares, found = share_pixels(group.members, budget, feedback.check)
    if (kept := sum(map(len, shares))) < found:
        feedback.note(
            f"'{group.material}' covers {found:,} pixels; {kept:,} are sampled from them."
        )
    # A pinned pixel counts wherever it lies.
    pins = [each.pixel for each in group.corrections if each.is_pin and each.pixel is not None]
    if pins and shares:
        at = next((at for at, member in enumerate(group.members) if member.pixels), 0)
        shares[at] = np.union1d(shares[at], pins)
    return shares


def _corrected(pool: Pool, corrections: Sequence[Verdict], width: int, feedback: Feedback) -> Pool:
    dictionary = pool.dictionary
    positions = np.asarray(dictionary.positions)
    numbers = np.where(positions[:, 0] < 0, -1, positions @ (width, 1))
    names = np.array([name_key(each.spectrum_name) for each in pool.origins])
    pinned, rejected = np.zeros((2, len(numbers)), bool)
    for each in corrections:
        by_name = (numbers < 0) & (names == name_key(each.entry))
        meant = by_name if each.pixel is None else numbers == each.pixel
        (pinned if each.is_pin else rejected)[meant] = True
        if each.is_pin and not meant.any():
            feedback.warn(
                f"The pin '{each.entry}' of '{pool.material}' is not used: it is neither a valid "
                "pixel nor one of that material's spectra."
            )
    kept = np.flatnonzero(pinned | ~rejected)
    if len(kept) < min(dictionary.count.least, len(numbers)):
        raise EmptyDictionaryError(
            f"Too few spectra of '{pool.material}' are left for its count of {dictionary.count}, "
            f"as {len(numbers) - len(kept)} are rejected. Take a rejection back, or add an area.",
            settings=["reject"],
        )
    feedback.note(
        f"'{pool.material}' has {pinned.sum()} pinned and {len(numbers) - len(kept)} rejected."
    )
    dictionary = replace(dictionary, atoms=dictionary.atoms[kept], positions=positions[kept])
    origins = [pool.origins[at] for at in kept.tolist()]
    return Pool(pool.material, dictionary, origins, np.flatnonzero(pinned[kept]).tolist())


def _empty_dictionary(
    name: str, group: _Group, groups: Sequence[_Group], strays: Sequence[_Stray], scene: Scene
) -> EmptyDictionaryError:
    own = [str(stray) for stray in strays if stray.area in group.members]
    source = group.members[0].source
    alike = [member for each in groups for member in each.members if member.source == source]
    outside = {stray.area for stray in strays if stray.place == _OUTSIDE}
    remedy = (
        f"Move its areas onto the image, check their CRS, or leave it out with {group.material}=0 "
        "(COUNTS, --count)."
    )
    if len(alike) > 1 and outside.issuperset(alike):
        x, y = scene.image.grid.to_map(np.zeros((1, 2)))[0]
        remedy = (
            f"So do all {len(alike):,} areas of '{source}': check that it belongs to this image, "
            f"and that both have the right CRS. The raster's corner is at {x:.8g}, {y:.8g}."
        )
    elif len(groups) > MANY_MATERIALS:
        remedy += (
            f" There are {len(groups):,} dictionaries: to pool them, name the field with the "
            "materials (MATERIAL_FIELD, --material-field)."
        )
    return EmptyDictionaryError(f"The dictionary of '{name}' is empty: {listed(own, 3)}. {remedy}")


def _warn_of(strays: Sequence[_Stray], feedback: Feedback) -> None:
    alike: dict[tuple[str, str], list[_Stray]] = {}
    for stray in strays:
        alike.setdefault((stray.area.source, stray.place), []).append(stray)
    for (source, place), members in alike.items():
        if len(members) <= _MOST_WARNINGS:
            for stray in members:
                feedback.warn(f"Not used: {stray}.")
            continue
        labels = [stray.area.label.removesuffix(f" of '{source}'") for stray in members]
        feedback.warn(
            f"Not used: {len(members):,} areas of '{source}' lie {place}: {listed(labels, 30)}."
        )


def _summary(dictionary: Dictionary) -> str:
    return f"{dictionary.name} gives {dictionary.count} of {len(dictionary.atoms):,} spectra"


class _AreaPixels:
    """The pixels of all areas, read in one pass."""

    def __init__(self, numbers: np.ndarray, scene: Scene, progress: Progress) -> None:
        self._numbers, self._scene = numbers, scene
        self._positions = to_positions(numbers, scene.image.grid.width)
        self._values, self._valid = scene.image.read_pixels(self._positions, progress)
        self._check = part_of(progress, 1, 1)
        if scene.treatment.fills:
            self._valid = np.isfinite(self._values).sum(axis=0) >= scene.treatment.min_bands

    def _valid_rows(self, share: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self._numbers, share)
        return rows[self._valid[rows]]

    def strays(self, group: _Group, shares: Sequence[np.ndarray]) -> list[_Stray]:
        image = self._scene.image
        invalid = "on nodata" + (" or under the mask or cloud" if image.mask else "")
        invalid += " or outside the extent" if image.extent != image.grid.window else ""
        return [
            _Stray(member, invalid if len(share) else _OUTSIDE)
            for member, share in zip(group.members, shares)
            if member.pixels and not len(self._valid_rows(share))
        ]

    def pool(self, group: _Group, name: str, shares: Sequence[np.ndarray]) -> Pool:
        per_member = [self._valid_rows(share) for share in shares]
        owners = np.repeat(np.arange(len(shares)), [len(rows) for rows in per_member])
        rows, first = np.unique(np.concatenate(per_member), return_index=True)
        kept, pixels = self._scene.treatment.whole(self._values[:, rows].T, self._check)
        rows, first = rows[kept], first[kept]
        good = self._scene.bands.good
        spectral = [member for member in group.members if member.spectrum is not None]
        spectra = [member.spectrum[good] for member in group.members if member.spectrum is not None]
        atoms = np.vstack([pixels, *spectra])
        positions = np.vstack([self._positions[rows], np.full((len(spectral), 2), -1)])
        origins = [group.members[owner] for owner in owners[first]] + spectral
        return Pool(group.material, Dictionary(name, atoms, group.count, positions), origins)
