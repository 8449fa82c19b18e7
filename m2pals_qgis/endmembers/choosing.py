"""Chooses a scene's endmembers from areas and libraries."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Union

from ..core.dictionary import Advice, Pick
from ..core.progress import Progress, part_of
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..inputs.areas import area_contributions
from ..inputs.contributions import Contribution
from ..inputs.dictionaries import Pool, pool_dictionaries
from ..inputs.labels import centroid_starts, label_contributions
from ..inputs.libraries import library_contributions, open_library
from ..inputs.names import require_field
from ..inputs.scene import Scene
from ..inputs.stripes import with_options
from ..settings.dictionaries import DictionarySettings
from ..settings.library import LibrarySettings
from ..settings.model import ModelSettings
from ..settings.search import SearchSettings
from .endmember import Endmember, completed
from .missing_material import with_missing_material
from .treated_search import select_with_options

Source = Union[str, os.PathLike, Layer]
_MOST_DESCRIBED = 30


@dataclass(frozen=True, eq=False)
class Choice:
    """Endmembers for a scene, on the bands that they all have.

    `pools` are the dictionaries that they were chosen from, if any, and `files` what was read.
    """

    scene: Scene
    endmembers: Sequence[Endmember]
    pools: Sequence[Pool] = ()
    advice: Sequence[Advice] = ()
    files: Sequence[str] = ()


def choose_endmembers(
    scene: Scene,
    areas: Sequence[Source],
    libraries: Sequence[Source],
    settings: Mapping[str, Any],
    feedback: Feedback,
    progress: Progress,
) -> Choice:
    search, model = SearchSettings.taken_from(settings), ModelSettings.taken_from(settings)
    scene = with_options(scene, settings, feedback)
    contributions, files = _gather(scene, areas, libraries, settings, feedback)
    grouping = DictionarySettings.taken_from(settings)
    pools, scene = pool_dictionaries(
        contributions, scene, grouping, feedback, part_of(progress, 0, 0.2)
    )
    selection = select_with_options(
        scene.pixels,
        [pool.dictionary for pool in pools],
        scene.treatment,
        scene.options.per_pixel,
        total=search.total,
        constraint=model.constraint,
        search=search.search,
        distance=search.distance,
        shade=model.shade,
        starts=centroid_starts(pools, scene, search.total) if settings.get("labels") else (),
        progress=part_of(progress, 0.2, 1),
    )
    picked = [_endmember(p, pools[p.dictionary], scene, selection.advice) for p in selection.picks]
    endmembers, missing = with_missing_material(completed(picked, scene, model.shade), scene)
    feedback.note(f"Endmembers: {listed([_summary(each) for each in endmembers], 30)}.")
    for each in endmembers[:_MOST_DESCRIBED]:
        if each.runners_up:
            stable = (
                "" if each.stability is None else f"stable in {each.stability:.0%} of resamples; "
            )
            feedback.note(f"{each.name}: {stable}runners-up: {each.runners_up}.")
    giving = {pick.dictionary for pick in selection.picks}
    if unused := [pool.dictionary.name for at, pool in enumerate(pools) if at not in giving]:
        feedback.note(f"No endmember was needed from: {listed(unused)}.")
    return Choice(scene, endmembers, pools, [*selection.advice, *missing], files)


def _gather(
    scene: Scene,
    areas: Sequence[Source],
    libraries: Sequence[Source],
    settings: Mapping[str, Any],
    feedback: Feedback,
) -> tuple[list[Contribution], list[str]]:
    grouping, reading = (
        DictionarySettings.taken_from(settings),
        LibrarySettings.taken_from(settings),
    )
    layers = [open_layer(source) for source in areas]
    tables = [open_library(source, reading, feedback) for source in libraries]
    of_layers = [(layer.name, list(layer.fields)) for layer in layers]
    of_tables = [(table.source, list(table.attributes)) for table in tables]
    require_field(
        grouping.material_field,
        "MATERIAL_FIELD, --material-field",
        of_layers + ([] if reading.library_material_field else of_tables),
        feedback,
    )
    require_field(
        grouping.count_field, "COUNT_FIELD, --count-field", of_layers + of_tables, feedback
    )
    contributions = [
        contribution
        for layer in layers
        for contribution in area_contributions(layer, scene.image.grid, grouping, feedback)
    ]
    contributions += library_contributions(tables, scene, reading, grouping, feedback)
    files = [layer.path for layer in layers] + [file for table in tables for file in table.files]
    of_labels, label_files = label_contributions(scene, settings, feedback)
    return contributions + of_labels, files + label_files


def _endmember(pick: Pick, pool: Pool, scene: Scene, advice: Sequence[Advice]) -> Endmember:
    dictionary, origin = pool.dictionary, pool.origins[pick.atom]
    endmember = Endmember(
        origin.spectrum_name or pool.material,
        pool.material,
        origin.source,
        scene.on_all_bands(dictionary.atoms[[pick.atom]])[0],
        stability=pick.stability,
        runners_up="; ".join(_atom_label(pool, atom) for atom in pick.runners_up),
        advice=" ".join(each.message for each in advice if dictionary.name in each.materials),
    )
    if origin.spectrum is not None or dictionary.positions is None:
        return endmember
    return endmember.at(dictionary.positions[pick.atom], scene.image.grid)


def _atom_label(pool: Pool, atom: int) -> str:
    origin, positions = pool.origins[atom], pool.dictionary.positions
    if origin.spectrum is not None or positions is None:
        return origin.spectrum_name
    return "row {} col {}".format(*positions[atom])


def _summary(endmember: Endmember) -> str:
    if endmember.row is None:
        return f"{endmember.name} ({endmember.material})"
    return f"{endmember.name} (row {endmember.row}, col {endmember.col})"
