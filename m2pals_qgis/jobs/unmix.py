"""The main job: choose endmembers from dictionaries and map their abundances."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..core.progress import part_of
from ..endmembers.choosing import Source, choose_endmembers
from ..feedback import Feedback
from ..geo.protocol import Layer
from ..geo.staging import staged
from ..inputs.scene import open_scene
from ..settings.declaration import checked_settings
from ..settings.image import ImageSettings
from ..settings.jobs import UNMIX_SETTINGS
from ..settings.outputs import UNMIX_OUTPUTS, Destination, output_paths
from .run import Request, Result, write_results


def unmix(
    raster: str | os.PathLike,
    out: Destination,
    *,
    areas: Source | Sequence[Source] = (),
    libraries: Source | Sequence[Source] = (),
    also: Iterable[str] = (),
    colours: Mapping[str, str] | None = None,
    feedback: Feedback | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Unmix `raster` with endmembers from `areas` and `libraries`, and write the results.

    `out` is a folder, and `also` names optional outputs to add there; or `out` maps outputs' keys
    to files. `colours` maps materials to `#rrggbb`. The settings are the command's flags, with
    underscores: `total=5`, `counts={"soil": "<=2"}`, `constraint="sum-to-one"`. With a Dask
    `client`, its workers map the abundances, and an interrupted run resumes.
    """
    feedback = feedback or Feedback()
    settings = checked_settings(settings, UNMIX_SETTINGS)
    areas, libraries = _as_list(areas), _as_list(libraries)
    inputs = {"raster": raster, "areas": areas, "libraries": libraries}
    request = Request("unmix", inputs, settings, colours or {}, client)
    sampling, choosing, mapping = (
        part_of(feedback.progress, *span) for span in ((0, 0.1), (0.1, 0.4), (0.4, 1))
    )
    with staged(output_paths(out, UNMIX_OUTPUTS, also, settings)) as staging:
        with open_scene(raster, ImageSettings.taken_from(settings), feedback, sampling) as scene:
            choice = choose_endmembers(scene, areas, libraries, settings, feedback, choosing)
            return write_results(request, choice, staging, feedback, mapping)


def _as_list(sources: Source | Sequence[Source] | None) -> list[Source]:
    return [sources] if isinstance(sources, (str, os.PathLike, Layer)) else list(sources or ())
