"""A quick guess at the endmembers after some areas have changed, from those chosen before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.counts import Count
from ..core.dictionary import Dictionary
from ..core.selection import select_endmembers
from ..feedback import Feedback
from ..geo.protocol import Feature, Layer
from ..inputs.areas import area_contributions
from ..inputs.contributions import Contribution, share_pixels
from ..inputs.count_rules import CountRules, count_entries
from ..inputs.dictionaries import Pool, pool_dictionaries
from ..inputs.names import MATERIAL_FIELDS, as_name, find_field, name_key
from ..settings.dictionaries import DictionarySettings
from ..settings.jobs import UnmixSettings
from .choosing import Choice
from .endmember import Endmember, completed, spectra_of

_PIXELS = 400
_CANDIDATES = 200


def draft_endmembers(
    last: Choice, layers: Sequence[Layer], settings: UnmixSettings, feedback: Feedback
) -> list[Endmember] | None:
    """Materials whose areas are as they were keep their picks. None if that is all of them.

    The others choose among a few of their pixels, to explain a few of the scene's.
    """
    before, now = _by_material(last.layers["areas"], settings), _by_material(layers, settings)
    changed = {key for key in {*before, *now} if before.get(key) != now.get(key)}
    if not changed or "" in changed or settings.separate_features:
        return None
    scene, quiet = last.scene, Feedback()
    edited = [
        replace(layer, features=[e for e in layer.features if _key(layer, e, settings) in changed])
        for layer in layers
    ]
    areas = [
        contribution
        for layer in edited
        for contribution in area_contributions(layer, scene.image.grid, settings, quiet)
    ]
    earlier = [each for each in last.endmembers if not each.is_shade]
    picks = [e for e in earlier if name_key(e.material) not in changed or e.row is None]
    if pools := _pools(last, areas, picks, settings, feedback):
        kept = Dictionary("", spectra_of(picks, scene), Count(1, None, every=True))
        offered = [*(pool.dictionary for pool in pools), *([kept] if picks else [])]
        pixels = scene.pixels[:: 1 + len(scene.pixels) // _PIXELS]
        found = select_endmembers(pixels, offered, progress=lambda _: feedback.check()).picks
        picks += [
            _pixel(pools[e.dictionary], e.atom, last) for e in found if e.dictionary < len(pools)
        ]
    order = [*now, *(name_key(each.material) for each in earlier)]
    picks.sort(key=lambda each: order.index(name_key(each.material)))
    return completed(picks, scene, settings.shade) if picks else None


def _key(layer: Layer, feature: Feature, settings: UnmixSettings) -> str:
    field = find_field(layer.fields, (settings.material_field, *MATERIAL_FIELDS))
    return name_key(as_name(feature.attributes.get(field or "")))


def _by_material(layers: Sequence[Layer], settings: UnmixSettings) -> dict[str, list[object]]:
    """What each material's areas hold. Saving a layer gives its features other numbers."""
    found: dict[str, list[object]] = {}
    for layer in layers:
        for each in layer.features:
            cells = {key: cell for key, cell in each.attributes.items() if cell and key != "fid"}
            found.setdefault(_key(layer, each, settings), []).append((layer.crs, each.wkb, cells))
    return found


def _pools(
    last: Choice,
    areas: Sequence[Contribution],
    kept: Sequence[Endmember],
    settings: UnmixSettings,
    feedback: Feedback,
) -> list[Pool]:
    """An open count stays at what it last came to."""
    names = {name_key(each.material): each.material for each in areas}
    known = [*names.values(), *(name for name, _ in count_entries(settings.counts))]
    rules, counts, thinned = CountRules(settings.counts, known), {}, []
    for key, name in names.items():
        own = [each for each in areas if name_key(each.material) == key]
        count = rules.count(name, [each.count for each in own if each.count])
        had = sum(name_key(each.material) == key for each in last.endmembers)
        wanted = min(max(had, count.least, 1), _CANDIDATES if count.most is None else count.most)
        if (wanted := wanted - sum(name_key(each.material) == key for each in kept)) > 0:
            counts[name] = wanted
            shares, _ = share_pixels(own, _CANDIDATES, feedback.check)
            thinned += [replace(e, pixels=[share].copy) for e, share in zip(own, shares)]
    if not counts:
        return []
    pools, _ = pool_dictionaries(
        thinned,
        last.scene,
        DictionarySettings(counts=counts),
        Feedback(),
        lambda _: feedback.check(),
    )
    return [_only_pinned(pool) for pool in pools]


def _only_pinned(pool: Pool) -> Pool:
    """Where the pins fill the count."""
    dictionary, rows = pool.dictionary, list(pool.pinned)
    if len(rows) < max(dictionary.count.least, 1):
        return pool
    positions, every = np.asarray(dictionary.positions)[rows], Count(1, None, every=True)
    pinned = Dictionary(dictionary.name, dictionary.atoms[rows], every, positions)
    return Pool(pool.material, pinned, [pool.origins[at] for at in rows], range(len(rows)))


def _pixel(pool: Pool, atom: int, last: Choice) -> Endmember:
    spectrum = last.scene.on_all_bands(pool.dictionary.atoms[[atom]])[0]
    source, is_pinned = pool.origins[atom].source, atom in pool.pinned
    pixel = Endmember(pool.material, pool.material, source, spectrum, is_pinned=is_pinned)
    return pixel.at(np.asarray(pool.dictionary.positions)[atom], last.scene.image.grid)
