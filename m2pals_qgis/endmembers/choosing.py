"""The second step: a scene's endmembers are chosen from areas and libraries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..assessment.known_cover import KnownCover
from ..core.dictionary import Advice, Pick
from ..core.progress import Progress, part_of
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..inputs.areas import area_contributions
from ..inputs.contributions import Contribution
from ..inputs.corrections import with_set_corrections
from ..inputs.dictionaries import Pool, pool_dictionaries
from ..inputs.labels import label_contributions
from ..inputs.libraries import library_contributions, open_library
from ..inputs.names import require_field
from ..inputs.scene import Scene
from ..settings.jobs import UnmixSettings
from ..settings.plots import PlotSettings
from ..settings.types import Source
from ..spectra.library import Library
from .endmember import Endmember, completed, materials_of, spectra_of
from .from_plots import plot_contributions, read_plots
from .missing_material import with_missing_material
from .searching import search_pools

_MOST_DESCRIBED = 30


@dataclass(frozen=True, eq=False)
class Choice:
    """Endmembers for a scene, on the bands that they all have.

    `pools` are the dictionaries that they were chosen from, if any. `files` were read, and so were
    `layers`, by the argument that gave them. `carried` is the model in a given table.
    """

    scene: Scene
    endmembers: Sequence[Endmember]
    pools: Sequence[Pool] = ()
    advice: Sequence[Advice] = ()
    files: Sequence[str] = ()
    layers: Mapping[str, list[Layer]] = field(default_factory=dict)
    carried: Mapping[str, Any] = field(default_factory=dict)
    plots: KnownCover | None = None

    @property
    def spectra(self) -> np.ndarray:
        """(endmembers, used bands)."""
        return spectra_of(self.endmembers, self.scene)

    def with_plots(self, settings: PlotSettings, feedback: Feedback) -> Choice:
        plots = read_plots(self.scene, materials_of(self.endmembers), settings, feedback)
        if plots is None:
            return self
        layers = {**self.layers, **({"plots": [plots.layer]} if plots.layer else {})}
        return replace(self, plots=plots, files=[*self.files, *plots.files], layers=layers)

    def advised_only(self, holding: Sequence[Advice]) -> list[Endmember]:
        """The endmembers, without their advice that is not among `holding`."""
        endmembers = list(self.endmembers)
        for gone in (each.message for each in self.advice if each not in holding):
            endmembers = [
                replace(each, advice=each.advice.replace(gone, "").strip()) for each in endmembers
            ]
        return endmembers

    def atoms_of(self, material: str) -> np.ndarray:
        """(atoms, used bands): all that its dictionaries hold."""
        atoms = [pool.dictionary.atoms for pool in self.pools if pool.material == material]
        return np.vstack([np.empty((0, len(self.scene.image.bands))), *atoms])


def choose_endmembers(
    scene: Scene,
    areas: Sequence[Source],
    libraries: Sequence[Source | Library],
    settings: UnmixSettings,
    feedback: Feedback,
    progress: Progress,
) -> Choice:
    layers = [open_layer(source, scene.image.grid) for source in areas]
    contributions, files = _gather(scene, layers, libraries, settings, feedback)
    pools, scene = pool_dictionaries(
        contributions, scene, settings, feedback, part_of(progress, 0, 0.2)
    )
    selection = search_pools(pools, scene, settings, part_of(progress, 0.2, 1))
    picked = [_endmember(p, pools[p.dictionary], scene, selection.advice) for p in selection.picks]
    endmembers, missing = with_missing_material(completed(picked, scene, settings.shade), scene)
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
    advice = [*selection.advice, *missing]
    choice = Choice(scene, endmembers, pools, advice, files, {"areas": layers})
    return choice.with_plots(settings, feedback)


def _gather(
    scene: Scene,
    layers: Sequence[Layer],
    libraries: Sequence[Source | Library],
    settings: UnmixSettings,
    feedback: Feedback,
) -> tuple[list[Contribution], list[str]]:
    tables = [open_library(source, settings, feedback) for source in libraries]
    of_layers = [(layer.name, list(layer.fields)) for layer in layers]
    of_tables = [(table.source, list(table.attributes)) for table in tables]
    require_field(
        settings.material_field,
        "MATERIAL_FIELD, --material-field",
        of_layers + ([] if settings.library_material_field else of_tables),
        feedback,
    )
    require_field(
        settings.count_field, "COUNT_FIELD, --count-field", of_layers + of_tables, feedback
    )
    contributions = [
        contribution
        for layer in layers
        for contribution in area_contributions(layer, scene.image.grid, settings, feedback)
    ]
    contributions += library_contributions(tables, scene, settings, settings, feedback)
    files = [layer.path for layer in layers] + [file for table in tables for file in table.files]
    of_labels, label_files = label_contributions(scene, settings, feedback)
    contributions = contributions + of_labels or plot_contributions(scene, settings, feedback)
    corrected = with_set_corrections(contributions, settings, scene.image.grid)
    return corrected, files + label_files


def _endmember(pick: Pick, pool: Pool, scene: Scene, advice: Sequence[Advice]) -> Endmember:
    alternatives = [_atom(pool, atom, scene) for atom in pick.runners_up]
    return replace(
        _atom(pool, pick.atom, scene),
        stability=pick.stability,
        runners_up="; ".join(
            each.name if each.row is None else f"row {each.row} col {each.col}"
            for each in alternatives
        ),
        advice=" ".join(each.message for each in advice if pool.dictionary.name in each.materials),
        alternatives=alternatives,
        is_pinned=pick.atom in pool.pinned,
    )


def _atom(pool: Pool, atom: int, scene: Scene) -> Endmember:
    origin, positions = pool.origins[atom], pool.dictionary.positions
    spectrum = scene.on_all_bands(pool.dictionary.atoms[[atom]])[0]
    if positions is None or positions[atom, 0] < 0:
        name = origin.spectrum_name
        return Endmember(
            name or pool.material, pool.material, origin.source, spectrum, spectrum_name=name
        )
    pixel = Endmember(pool.material, pool.material, origin.source, spectrum)
    return pixel.at(positions[atom], scene.image.grid)


def _summary(endmember: Endmember) -> str:
    if endmember.row is None:
        return f"{endmember.name} ({endmember.material})"
    return f"{endmember.name} (row {endmember.row}, col {endmember.col})"
