"""Maps abundances for endmembers that are already known."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..core.errors import SettingError
from ..core.progress import part_of
from ..endmembers.choosing import Choice, Source, choose_endmembers
from ..endmembers.endmember import Endmember, completed
from ..endmembers.missing_material import with_missing_material
from ..feedback import Feedback
from ..geo.staging import staged
from ..inputs.libraries import library_contributions, open_library, without_gaps
from ..inputs.names import name_key
from ..inputs.scene import Scene, open_scene
from ..inputs.stripes import with_options
from ..settings.declaration import checked_settings
from ..settings.dictionaries import DictionarySettings
from ..settings.image import ImageSettings
from ..settings.jobs import APPLY_SETTINGS
from ..settings.library import LibrarySettings
from ..settings.model import ModelSettings
from ..settings.options import OptionSettings, PixelCountSettings
from ..settings.outputs import APPLY_OUTPUTS, Destination, output_paths
from .run import Request, Result, write_results


def apply_endmembers(
    raster: str | os.PathLike,
    endmembers: Source,
    out: Destination,
    *,
    also: Iterable[str] = (),
    colours: Mapping[str, str] | None = None,
    feedback: Feedback | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Unmix `raster` with every spectrum of an endmember table, or of any other library.

    The other arguments are those of `unmix`.
    """
    feedback = feedback or Feedback()
    settings = checked_settings(settings, APPLY_SETTINGS)
    request = Request(
        "apply", {"raster": raster, "endmembers": endmembers}, settings, colours or {}, client
    )
    sampling, mapping = part_of(feedback.progress, 0, 0.1), part_of(feedback.progress, 0.1, 1)
    with staged(output_paths(out, APPLY_OUTPUTS, also, settings)) as staging:
        with open_scene(raster, ImageSettings.taken_from(settings), feedback, sampling) as scene:
            choice = given_endmembers(scene, endmembers, settings, feedback)
            return write_results(request, choice, staging, feedback, mapping)


def given_endmembers(
    scene: Scene, source: Source, settings: Mapping[str, Any], feedback: Feedback
) -> Choice:
    if OptionSettings.taken_from(settings).per_pixel:
        return choose_endmembers(
            scene, [], [source], settings, feedback, lambda _: feedback.check()
        )
    if PixelCountSettings.taken_from(settings).given:
        raise SettingError(
            "Given endmembers are all used, so counts (COUNTS, --count) and a total (TOTAL, "
            "--total) apply only when each pixel chooses its own (PER_PIXEL, --per-pixel)."
        )
    scene = with_options(scene, settings, feedback)
    reading = LibrarySettings.taken_from(settings)
    table = open_library(source, reading, feedback)
    spectra = library_contributions([table], scene, reading, DictionarySettings(), feedback)
    spectra, scene = without_gaps(spectra, scene, feedback, keep_all=True)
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
    shade = ModelSettings.taken_from(settings).shade
    endmembers, advice = with_missing_material(completed(endmembers, scene, shade), scene)
    return Choice(scene, endmembers, advice=advice, files=table.files)
