"""Libraries in vector layers: GeoPackage, GeoJSON, and tables that are open in QGIS."""

from __future__ import annotations

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from ...core.errors import UnreadableFileError
from ...feedback import Feedback
from ...geo.protocol import Feature, Layer
from ..library import Library
from .cells import cell_text
from .profiles import read_profiles
from .table import read_table

_STYLE_TABLES = ("layer_styles", "qgis_projects")


def read_layer(layer: Layer, feedback: Feedback) -> list[Library]:
    if parts := read_profiles(layer, feedback):
        return parts
    fields = [name for name in layer.fields if name.lower() not in ("fid", "ogc_fid")]
    rows = [[cell_text(f.attributes.get(name)) for name in fields] for f in layer.features]
    # QGIS and GDAL make up field names when they take a header of numbers for data.
    made_up = all(name.lower().replace("_", "")[:5] == "field" for name in fields)
    return read_table(rows if made_up else [fields, *rows], layer.name)


def geojson_layer(text: str, source: str) -> Layer:
    """Read here, since GDAL's versions differ in what they make of nested objects."""
    try:
        properties = [feature["properties"] or {} for feature in json.loads(text)["features"]]
        fields = list(dict.fromkeys(key for entry in properties for key in entry.keys()))  # noqa: SIM118
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise UnreadableFileError(
            f"{source} is no GeoJSON feature collection, or it is cut short. Export it again."
        ) from error
    features = [Feature(fid, None, entry) for fid, entry in enumerate(properties)]
    return Layer(source, "", fields, features)


def geopackage_layers(path: Path) -> dict[str, Layer]:
    """The attributes of each table. SQLite gives binary fields alike in every installation."""
    # Without a write-ahead log, `immutable` keeps SQLite from writing beside the file.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    # SQLite takes a network share as part of the path, and not as a host.
    uri = re.sub("^file://(?!/)", "file:////", path.absolute().as_uri())
    try:
        with closing(sqlite3.connect(f"{uri}?{mode}", uri=True)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            tables = [
                row[0]
                for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            ]
            # Views are left out, since reading one would run the file's own SQL.
            if "gpkg_contents" in tables:
                listed = {
                    row[0] for row in database.execute("SELECT table_name FROM gpkg_contents")
                }
                tables = [name for name in tables if name in listed]
            return {
                name: _table_layer(database, name, path.name)
                for name in tables
                if isinstance(name, str) and name not in _STYLE_TABLES
            }
    except (sqlite3.Error, ValueError, MemoryError) as error:
        raise UnreadableFileError(
            f"The GeoPackage {path.name} cannot be read ({error}). Copy or export it again."
        ) from error


def _table_layer(database: sqlite3.Connection, table: str, source: str) -> Layer:
    quoted = table.replace('"', '""')
    cursor = database.execute(f'SELECT * FROM "{quoted}"')  # nosec B608 # the name is quoted
    columns = [description[0] for description in cursor.description]
    features = [Feature(fid, None, dict(zip(columns, row))) for fid, row in enumerate(cursor)]
    return Layer(source, "", [name for name in columns if name.lower() != "fid"], features)
