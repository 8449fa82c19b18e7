"""Each material's area in each zone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..assessment.fraction_raster import FractionRaster, open_fractions
from ..assessment.references import open_reference
from ..assessment.zone_intervals import interval_columns
from ..assessment.zone_sums import polygons_of, sum_zones
from ..core.errors import UnusableDataError
from ..core.progress import part_of
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.coverage import Outlines
from ..geo.ground import is_on_a_globe
from ..geo.opening import open_layer
from ..geo.protocol import Feature, Layer
from ..geo.shapes import shapes_on_grid
from ..geo.staging import Staging, staged
from ..geo.vectors import RESERVED_FIELDS, field_type, write_layer
from ..geo.wkb import multipolygon_wkb
from ..settings.fractions import ZONAL_OUTPUTS, AssessSettings, ZonalSettings
from ..settings.outputs import output_paths
from ..settings.types import (
    Destination,
    FilePath,
    Source,
    Texts,
)
from ..spectra.safe_csv import write_csv
from ..writing.colour_view import view_colours
from ..writing.colours import material_colours
from ..writing.style_files import write_zone_style
from .interface import job

_SHAPEFILE_NAME_BYTES = 10


@dataclass(frozen=True, eq=False)
class ZonalAreas:
    """`files` maps the key of each output to its path, and `rows` are those of the table.

    By material, `share_fields` names the column of its share, and `colours` gives `#rrggbb`.
    """

    files: Mapping[str, Path]
    rows: Sequence[Mapping[str, object]]
    share_fields: Mapping[str, str]
    colours: Mapping[str, str]


@job(ZonalSettings)
def zonal_fractions(
    fractions: FilePath,
    zones: Source,
    out: Destination,
    *,
    feedback: Feedback | None = None,
    plots: Source | None = None,
    pairs: Texts | Mapping[str, str] = (),
) -> ZonalAreas:
    """Sum each material's area over each zone, in square metres on the ellipsoid.

    Args:
        fractions: A raster with a band of fractions for each material.
        zones: Polygons.
        out: A folder, or a dict from "layer" and "table" to files.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import write_example, zonal_fractions
        >>> example = write_example("example")
        >>> zones = zonal_fractions(example["true_fractions"], example["areas"], "zonal")
        >>> zones.rows[0]["soil_m2"] < zones.rows[0]["zone_m2"]
        True
    """
    settings, feedback = ZonalSettings.taken_from(locals()), feedback or Feedback()
    with staged(output_paths(out, ZONAL_OUTPUTS)) as staging:
        with open_fractions(fractions, feedback) as raster:
            layer = open_layer(zones)
            staging.protect([*raster.files, layer.path])
            measured = _measured(raster, layer, settings, staging, feedback)
        columns = _with_attributes(layer, measured, feedback)
        shares = dict(zip(raster.names, list(measured)[3 + len(raster.names) :]))
        colours = material_colours(raster.names, view_colours(fractions))
        rows = [dict(zip(columns, values)) for values in zip(*columns.values())]
        if "table" in staging:
            write_csv(staging["table"], [list(columns), *zip(*columns.values())])
        if "layer" in staging:
            _write_zones(staging["layer"], layer, rows, feedback)
            if not staging["layer"].lower().endswith(".shp"):
                first, field = next(iter(shares.items()))
                write_zone_style(staging["layer"], first, field, columns[field], colours[first])
        feedback.progress(1)
        return ZonalAreas(staging.targets, rows, shares, colours)


def _measured(
    raster: FractionRaster,
    layer: Layer,
    settings: ZonalSettings,
    staging: Staging,
    feedback: Feedback,
) -> dict[str, list]:
    """Three columns of the zones' areas, those of the materials, their shares, and intervals."""
    outlines = Outlines(shapes_on_grid(layer, raster.grid, feedback))
    areas, mapped, whole = sum_zones(raster, layer, outlines, part_of(feedback.progress, 0, 0.95))
    if not whole.any() and not any(polygons_of(layer)):
        raise UnusableDataError(
            f"'{layer.name}' has no polygon. Give a layer of polygons as zones."
        )
    if not mapped.any():
        raise UnusableDataError(
            f"No zone of '{layer.name}' lies on a pixel of '{raster.name}' that has data. Check "
            "their position and CRS."
        )
    raster.check_sums(feedback)
    if is_on_a_globe(raster.grid.crs):
        feedback.note("Areas are in square metres on the ellipsoid of the raster's CRS.")
    else:
        feedback.warn(
            f"'{raster.name}' has no CRS, or a local one, so one map unit is taken as one metre. "
            "Assign its CRS to get true areas."
        )
    feedback.note(f"{np.count_nonzero(mapped):,} of {len(mapped):,} zones hold data.")
    if empty := [str(each.fid) for each, area in zip(layer.features, mapped) if not area]:
        feedback.warn(
            f"These zones lie on nodata, off the raster or have no area: {listed(empty)}."
        )
    # What is left over by rounding alone is no gap.
    gaps = np.where(whole - mapped > 1e-6 * whole, whole - mapped, 0)
    columns = {"zone_m2": whole.tolist(), "mapped_m2": mapped.tolist(), "nodata_m2": gaps.tolist()}
    for suffix, values in (("m2", areas), ("share", areas / np.where(mapped, mapped, 1)[:, None])):
        for name, column in zip(raster.names, values.T.tolist()):
            known = [value if area else None for value, area in zip(column, mapped)]
            columns[_unused(f"{name}_{suffix}", list(columns))] = known
    if settings.plots is not None:
        reading = settings.only(AssessSettings)
        with open_reference(settings.plots, raster, raster.names, reading, feedback) as plots:
            staging.protect(plots.files)
            added = interval_columns(
                raster, plots.cover, layer, outlines, (areas, mapped), feedback
            )
        for name, values in added.items():
            columns[_unused(name, list(columns))] = values
    return columns


def _with_attributes(
    layer: Layer, measured: Mapping[str, list], feedback: Feedback
) -> dict[str, list]:
    columns: dict[str, list] = {"zone_fid": [each.fid for each in layer.features]}
    for field in layer.fields:
        values = [each.attributes.get(field) for each in layer.features]
        if field == "fid" and values == columns["zone_fid"]:
            continue
        name = _unused(field, [*RESERVED_FIELDS, *columns, *measured])
        if name != field:
            feedback.note(f"The zones' field '{field}' is kept as '{name}'.")
        kind = field_type(values)
        columns[name] = [None if value is None else kind(value) for value in values]
    return {**columns, **measured}


def _unused(name: str, taken: Sequence[str]) -> str:
    keys, free, number = {each.casefold() for each in taken}, name, 1
    while free.casefold() in keys:
        number += 1
        free = f"{name}_{number}"
    return free


def _write_zones(
    path: str, zones: Layer, rows: Sequence[Mapping[str, object]], feedback: Feedback
) -> None:
    fields = list(rows[0])
    cut = [field for field in fields if len(field.encode()) > _SHAPEFILE_NAME_BYTES]
    if cut and path.lower().endswith(".shp"):
        feedback.warn(f"A shapefile cuts these names short; a GeoPackage does not: {listed(cut)}.")
    features = [
        Feature(number, multipolygon_wkb([part.rings for part in parts]) if parts else None, row)
        for number, (parts, row) in enumerate(zip(polygons_of(zones), rows))
    ]
    types = [field_type([row[field] for row in rows]) for field in fields]
    write_layer(path, Layer(Path(path).stem, zones.crs, fields, features), "MultiPolygon", types)
