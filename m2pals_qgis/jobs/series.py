"""Many dates with one set of endmembers: maps, a table, charts, and summaries over time."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ..assessment.stack import write_summaries
from ..assessment.zone_sums import polygons_of
from ..core.errors import SettingError, UnusableDataError
from ..core.progress import Progress, steps
from ..core.trend import FEWEST_DATES, Trend, median_with_gaps
from ..endmembers.endmember import Endmember
from ..endmembers.table import library_of
from ..feedback import Feedback
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..geo.staging import Staging, staged
from ..inputs.dated_scenes import dated_scenes
from ..inputs.libraries import open_library
from ..settings.jobs import ApplySettings
from ..settings.outputs import output_paths
from ..settings.series import SERIES_OUTPUTS, SeriesSettings
from ..settings.types import Colours, Counts, FilePath, Numbers, Source, Sources, Texts, as_list
from ..writing.series_results import SeriesDate, write_series
from ..writing.style_files import write_change_style, write_fraction_styles
from .interface import job
from .series_dates import unmix_dates


@dataclass(frozen=True, eq=False)
class Series:
    """What a series gave.

    `files` maps the key of each output to its path, and `fractions` each date that has data to its
    raster. `failures` tells why, for each image that failed. `colours` are the materials'.
    """

    files: Mapping[str, Path]
    fractions: Mapping[date, Path]
    failures: Mapping[str, str]
    colours: Mapping[str, str]


@job(SeriesSettings)
def unmix_series(
    rasters: Sources,
    endmembers: Source | Sequence[Endmember] | np.ndarray,
    out: FilePath,
    *,
    zones: Source | None = None,
    masks: Sources = (),
    also: Iterable[str] = (),
    colours: Colours | None = None,
    client: Any = None,
    feedback: Feedback | None = None,
    dates: Texts | Mapping[str, object] = (),
    constraint: str = "nonnegative",
    shade: bool = False,
    cover: str | None = None,
    max_rmse: float | None = None,
    per_pixel: bool = False,
    min_bands: int | None = None,
    robust: bool = False,
    noise_weights: bool = False,
    smoothness: float = 0.0,
    confidence: bool = False,
    counts: Counts = (),
    total: int | None = None,
    library_material_field: str = "",
    library_filter: Texts = (),
    library_scale: float | None = None,
    exclude: str = "",
    bad_bands: Numbers = "",
    sensor: str | None = None,
    wavelengths: Numbers | Texts | FilePath = "",
    widths: Numbers | float | FilePath = "",
    mask: Source | None = None,
    mask_values: Numbers | int = "",
    invert_mask: bool = False,
    extent: Numbers = "",
    raster_scale: float | None = None,
    raster_offset: float | None = None,
    resolution: str | int | None = None,
    keep_clouds: bool = False,
    compression: str = "deflate",
    data_type: str = "float32",
) -> Series:
    """Unmix many dates with the same endmembers, and follow each material in each zone.

    An image that fails does not stop the others. A repeat keeps the dates that are unchanged.

    Args:
        rasters: The images or products, or the folder that holds them.
        endmembers: An endmember table or any other library, a result's `endmembers`, or an array
            of (endmembers, bands) on the images' bands.
        out: The folder for series.csv, series.html and each date's own folder.
        zones: Polygons. Without them, each date's image is one zone.
        masks: Cloud masks or their folder, paired with the images by name or by date.
        also: Optional outputs: "median", "trend".
        colours: `#rrggbb` by material.
        client: A Dask client. Its workers each unmix whole images.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import unmix_series, write_example
        >>> example = write_example("example")
        >>> table = example["true_endmembers"]
        >>> series = unmix_series([example["scene"]], table, "series", dates="2020-06-30")
        >>> [str(day) for day in series.fractions]
        ['2020-06-30']
    """
    settings, feedback = SeriesSettings.taken_from(locals()), feedback or Feedback()
    table = (
        endmembers if isinstance(endmembers, (str, os.PathLike, Layer)) else library_of(endmembers)
    )
    paths = output_paths(out, SERIES_OUTPUTS, also)
    mapping, summarising, summing = steps(feedback.progress, 8, 2 * (len(paths) - 2), 1)
    with staged(paths) as staging:
        scenes = dated_scenes(_paths(rasters), _paths(masks), settings.dates, feedback)
        if settings.mask and any(scene.mask for scene in scenes):
            raise SettingError(
                "An image takes one mask: its own, or that for all dates. Clear one of them. To "
                "leave some ground out on all dates, leave it out of the zones.",
                settings=["mask", "masks"],
            )
        layer = None if zones is None else _polygons(zones)
        staging.protect(open_library(table, settings, Feedback()).files)
        staging.protect([layer.path] if layer else [])
        usual = ApplySettings().values()
        chosen = settings.only(ApplySettings).values().items()
        arguments = {key: value for key, value in chosen if value != usual[key]}
        arguments.update(endmembers=endmembers, colours=colours)
        folder = staging.targets["table"].parent
        days, failures = unmix_dates(scenes, folder, arguments, feedback, mapping, client)
        first_record = next(each.record for each in days if each.record)
        colours = first_record["colours"]
        _summarise(days, colours, staging, settings.compression, feedback, summarising)
        inputs = {"endmembers": first_record["inputs"]["endmembers"], "zones": layer and layer.name}
        write_series(days, layer, colours, inputs, staging, feedback, summing)
        feedback.progress(1)
    mapped = {each.day: each.fractions for each in days if each.fractions}
    return Series(staging.targets, mapped, failures, colours)


def _paths(sources: Sources) -> list[FilePath]:
    return [each.path if isinstance(each, Layer) else each for each in as_list(sources)]


def _polygons(zones: Source) -> Layer:
    layer = open_layer(zones)
    if not any(polygons_of(layer)):
        raise UnusableDataError(f"'{layer.name}' has no polygon. Give polygons as zones.")
    return layer


def _summarise(
    days: Sequence[SeriesDate],
    colours: Colours,
    staging: Staging,
    compression: str,
    feedback: Feedback,
    progress: Progress,
) -> None:
    mapped = {each.day.toordinal(): each.fractions for each in days if each.fractions}
    trend = Trend(np.array(list(mapped)))
    ways = {"median": median_with_gaps, "trend": trend.of}
    if summaries := {staging[key]: way for key, way in ways.items() if key in staging}:
        write_summaries(list(mapped.values()), summaries, compression, progress)
    if "median" in staging:
        write_fraction_styles(staging["median"], colours)
    if "trend" in staging:
        write_change_style(staging["trend"], scale=0.2)  # a year brings little change
        if len(mapped) < FEWEST_DATES:
            feedback.warn(f"The trend is empty: it needs {FEWEST_DATES} dates with data.")
        elif trend.is_seasonal:
            feedback.note("The trend compares each date with the same season of other years.")
        else:
            feedback.note("The trend compares all dates with each other, so seasons count in it.")
