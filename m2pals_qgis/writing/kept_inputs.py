"""What a run's folder keeps of its inputs, so that the run can be repeated."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..endmembers.choosing import Choice
from ..geo.opening import open_layer
from ..geo.protocol import Feature, Layer
from ..geo.staging import Staging
from ..geo.vectors import RESERVED_FIELDS, field_type, write_layer
from ..geo.wkb import LINE, POINT, POLYGON, parts_wkb, read_parts
from ..inputs.names import distinct_names
from ..settings.jobs import Request
from ..spectra.endmember_table import write_endmember_table
from ..spectra.library import Library

_BYTES_HASHED = 16 * 2**20  # of all inputs together
_PIECES = 16
_GEOMETRY_TYPES = {POINT: "MultiPoint", LINE: "MultiLineString", POLYGON: "MultiPolygon"}


def keep_inputs(request: Request, choice: Choice, staging: Staging) -> dict[str, Any]:
    """Copies areas, and inputs that were only in memory, beside the record. Returns its keys."""
    record, folder = Path(staging["run"]), staging.targets["run"].parent
    given = {**request.inputs, **request.settings.values(), **choice.layers}
    kept = []
    for argument, value in given.items():
        for position, each in enumerate(value if isinstance(value, list) else [value]):
            if isinstance(each, (Layer, Library)):
                stem = f"{record.stem}_{argument}{f'_{position + 1}' if position else ''}"
                copy = _copied(each, record.with_name(stem), folder)
                kept.append({"argument": argument, "position": position, **copy})
    copied = {layer.path for layers in choice.layers.values() for layer in layers}
    read = [file for file in (*choice.scene.files, *choice.files) if file not in copied]
    # QGIS rewrites the statistics in .aux.xml as it draws.
    files = {os.path.abspath(f) for f in read if os.path.isfile(f) and not f.endswith(".aux.xml")}
    share = max(_BYTES_HASHED // max(len(files), 1), 2**16)
    return {
        "folder": str(folder),
        "working_folder": os.getcwd(),
        "kept": kept,
        "files": [{"path": file, **file_facts(Path(file), share)} for file in sorted(files)],
    }


def file_facts(path: Path, hashed: int) -> dict[str, Any]:
    """Of a file larger than `hashed`, evenly spread pieces are hashed."""
    status, digest, piece = path.stat(), hashlib.sha256(), hashed // _PIECES
    with path.open("rb") as file:
        for start in range(0, status.st_size, max(piece, status.st_size // _PIECES)):
            file.seek(start)
            digest.update(file.read(piece))
    facts = {"size": status.st_size, "modified": int(status.st_mtime), "hashed": hashed}
    return {**facts, "sha256": digest.hexdigest()}


def kept_layer(path: Path, facts: Mapping[str, Any]) -> Layer:
    """The layer as the run saw it: features without a name are called by their numbers."""
    layer = open_layer(path)
    fids = facts["fids"] if len(facts["fids"]) == len(layer.features) else None
    names = dict(zip(_storable(facts["fields"]), facts["fields"]))
    features = [
        Feature(
            fids[at] if fids else each.fid,
            each.wkb,
            {names.get(key, key): value for key, value in each.attributes.items()},
        )
        for at, each in enumerate(layer.features)
    ]
    return Layer(facts["name"], layer.crs, [names.get(f, f) for f in layer.fields], features)


def _copied(source: Layer | Library, stem: Path, folder: Path) -> dict[str, Any]:
    if isinstance(source, Library):
        write_endmember_table(f"{stem}.csv", source)
        return {"file": f"{stem.name}.csv"}
    facts = {
        "file": f"{stem.name}.gpkg",
        "name": source.name,
        "fields": list(source.fields),
        "fids": [each.fid for each in source.features],
    }
    with suppress(OSError):
        if os.path.samefile(source.path, folder / f"{stem.name}.gpkg"):
            return facts
    names = _storable(source.fields)
    columns = [[each.attributes.get(field) for each in source.features] for field in source.fields]
    shapes = [read_parts(each.wkb) if each.wkb else [] for each in source.features]
    features = [
        Feature(at, parts_wkb(parts) if parts else None, {n: c[at] for n, c in zip(names, columns)})
        for at, parts in enumerate(shapes)
    ]
    kinds = {_GEOMETRY_TYPES[part.kind] for parts in shapes for part in parts}
    kind = kinds.pop() if len(kinds) == 1 else "Unknown"
    copy = replace(source, name=stem.name, fields=names, features=features)
    write_layer(f"{stem}.gpkg", copy, kind, [field_type(column) for column in columns])
    return facts


def _storable(fields: Sequence[str]) -> list[str]:
    return distinct_names([*RESERVED_FIELDS, *fields])[len(RESERVED_FIELDS) :]
