"""A probability sample of a map's pixels, to be labelled."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..assessment.fraction_raster import open_fractions
from ..assessment.sample_fields import SAMPLE_FIELDS, is_design_field, is_sample
from ..assessment.sample_layer import draw_sample
from ..assessment.share_fields import column_of
from ..core.errors import M2palsError, OutputError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.opening import open_layer
from ..geo.staging import staged
from ..geo.vectors import write_layer
from ..settings.outputs import output_paths
from ..settings.plots import SAMPLE_OUTPUTS, SampleSettings
from ..settings.types import FilePath
from .interface import job

_SHAPEFILE_NAME_BYTES = 10


@job(SampleSettings)
def check_plots(
    fractions: FilePath,
    out: FilePath,
    *,
    feedback: Feedback | None = None,
    number: int = 30,
    block: int = 1,
    seed: int = 0,
) -> Path:
    """Draw a stratified random sample of squares, with an empty field for each material.

    Once labelled, they calibrate `unmix`, and give `assess` and `zonal_fractions` areas without
    bias.

    Args:
        fractions: A raster with a band of fractions for each material.
        out: The layer to write, such as plots.gpkg. A file that holds labels is never replaced.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import check_plots, write_example
        >>> example = write_example("example")
        >>> check_plots(example["true_fractions"], "plots.gpkg", number=40).name
        'plots.gpkg'
    """
    settings, feedback = SampleSettings.taken_from(locals()), feedback or Feedback()
    paths = output_paths({"plots": out}, SAMPLE_OUTPUTS)
    _refuse_labelled(out)
    with staged(paths) as staging, open_fractions(fractions, feedback) as raster:
        staging.protect(raster.files)
        layer = draw_sample(raster, settings.number, settings.block, settings.seed, feedback)
        cut = [field for field in layer.fields if len(field.encode()) > _SHAPEFILE_NAME_BYTES]
        if cut and Path(out).suffix.lower() == ".shp":
            raise OutputError(f"A shapefile would cut {listed(cut)} short. Write a GeoPackage.")
        types = [SAMPLE_FIELDS.get(field, float) for field in layer.fields]
        if Path(out).suffix.lower() == ".geojson":
            # GeoJSON keeps no field that is empty throughout, nor its type.
            zeros = dict.fromkeys(layer.fields, 0.0)
            rows = [
                each._replace(attributes={**zeros, **each.attributes}) for each in layer.features
            ]
            layer = replace(layer, features=rows)
        write_layer(staging["plots"], replace(layer, name=Path(out).stem), "Polygon", types)
        feedback.progress(1)
        return staging.targets["plots"]


def _refuse_labelled(path: FilePath) -> None:
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    try:
        layer = open_layer(path)
        shares = [column_of(layer, field) for field in layer.fields if not is_design_field(field)]
        if is_sample(layer.fields) and not np.nan_to_num(shares).any():
            return
    except M2palsError:
        pass
    raise OutputError(f"'{path}' exists, and may hold labels. Choose a new file.")
