"""The second step where endmembers are given: they are put on the scene's bands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import SettingError
from ..core.progress import Progress
from ..feedback import Feedback
from ..inputs.libraries import library_contributions, open_library, without_gaps
from ..inputs.names import name_key
from ..inputs.scene import Scene
from ..settings.dictionaries import DictionarySettings
from ..settings.jobs import ApplySettings, UnmixSettings
from ..settings.types import Source
from ..spectra.carried import carried_by
from ..spectra.library import Library
from .choosing import Choice, choose_endmembers
from .endmember import Endmember, completed
from .missing_material import with_missing_material

_MANY = 100


def given_endmembers(
    scene: Scene,
    source: Source | Library,
    settings: ApplySettings,
    feedback: Feedback,
    progress: Progress,
) -> Choice:
    if not settings.per_pixel and (settings.counts or settings.total):
        raise SettingError(
            "Given endmembers are all used, so counts (COUNTS, --count) and a total (TOTAL, "
            "--total) apply only when each pixel chooses its own (PER_PIXEL, --per-pixel)."
        )
    table = open_library(source, settings, feedback)
    carried = carried_by(table, feedback)
    if carried and (settings.library_filter or settings.library_material_field):
        carried = {}
        feedback.warn(
            f"The model in '{table.source}' is for its materials as they are. With a filter or "
            "another material column, fractions follow from the abundances alone."
        )
    if settings.per_pixel:
        choosing = settings.only(UnmixSettings)
        choice = choose_endmembers(scene, [], [table], choosing, feedback, progress)
        return replace(choice, carried=carried)
    spectra = library_contributions([table], scene, settings, DictionarySettings(), feedback)
    spectra, scene = without_gaps(spectra, scene, feedback, keep_all=True)
    if len(spectra) > _MANY:
        feedback.warn(
            f"All {len(spectra):,} spectra will be fitted to every pixel, which is slow, and many "
            "mixtures of them fit alike. Unmix (m2pals:unmix, m2pals unmix --library) is the "
            "better job: it chooses a few from the library."
        )
    spellings: dict[str, str] = {}
    endmembers = [
        Endmember(
            each.spectrum_name,
            spellings.setdefault(name_key(each.material), each.material),
            each.source,
            np.where(scene.bands.good, each.spectrum, np.nan),
        )
        for each in spectra
        if each.spectrum is not None
    ]
    endmembers, advice = with_missing_material(completed(endmembers, scene, settings.shade), scene)
    choice = Choice(scene, endmembers, advice=advice, files=table.files, carried=carried)
    return choice.with_plots(settings, feedback)
