"""Tells whether saved work belongs to this run, and not to other data or settings."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..geo.paths import split_layer
from ..geo.sources import Sources
from ..version import __version__

_LARGEST_HASHED = 2**22
_GDAL_NAME = re.compile(r"/vsi|<VRTDataset|[\w+]+://|[A-Z]\w+:")


def fingerprint(inputs: Iterable[object], *facts: object) -> str:
    """Of the facts, and of all that lies behind those of the inputs that name a source.

    It is new each time if an input cannot be shown to be unchanged, such as one on a server.
    """
    names = (os.fspath(each) for each in inputs if isinstance(each, (str, os.PathLike)))
    sources = Sources(
        name for name in names if os.path.exists(split_layer(name)[0]) or _GDAL_NAME.match(name)
    )
    if sources.unknown:
        return uuid.uuid4().hex[:24]
    files = [*map(_history, sorted(sources.pixels)), *map(_content, sorted(sources.others))]
    state = [__version__, [*filter(None, files)], sorted(sources.descriptions.values()), facts]
    text = json.dumps(state, sort_keys=True, default=_in_full)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def stamp(file: Path) -> tuple[str, int, int]:
    status = file.stat()
    return os.path.abspath(file), status.st_size, status.st_mtime_ns


def _history(file: Path) -> object:
    """A copy can keep the size and the date of what it replaces, but not these as well."""
    status = file.stat()
    return stamp(file), status.st_ino, status.st_ctime_ns


def _content(file: Path) -> object:
    """A small file counts by its content, so that a table written anew is still the same."""
    size = file.stat().st_size
    if size > _LARGEST_HASHED:
        return _history(file)
    return size and (file.name, hashlib.sha256(file.read_bytes()).hexdigest())


def _in_full(value: object) -> object:
    """`repr` leaves out the middle of a long array."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if dataclasses.is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    return repr(value)
