"""run.json: what a run was given, what it decided and how well it fits."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..core.dictionary import Advice
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of
from ..feedback import Feedback
from ..geo.archives import without_token
from ..geo.backend import backend
from ..geo.protocol import Layer
from ..settings.jobs import Request
from ..spectra.library import Library
from ..version import __version__

FORMAT_VERSION = 1


def run_record(
    request: Request, choice: Choice, advice: Sequence[Advice], feedback: Feedback, **further: Any
) -> dict[str, Any]:
    bands = choice.scene.bands
    record = {
        "format_version": FORMAT_VERSION,
        "job": request.job,
        "versions": {
            "m2pals": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
            "gdal": backend().gdal_version(),
        },
        "inputs": request.inputs,
        "settings": request.settings.values(),
        "decisions": feedback.notes,
        "warnings": feedback.warnings,
        "advice": [asdict(each) for each in advice],
        "bands": {"total": len(bands.good), "unused": np.flatnonzero(~bands.good) + 1},
        "dictionaries": [
            {
                "material": pool.material,
                "count": str(pool.dictionary.count),
                "atoms": len(pool.dictionary.atoms),
            }
            for pool in choice.pools
        ],
        "materials": materials_of(choice.endmembers),
        "endmembers": [each.described() for each in choice.endmembers],
        **further,
    }
    return as_recorded(record)


def as_recorded(facts: Mapping[str, Any]) -> dict[str, Any]:
    """In JSON's own types, and without the keys of signed addresses."""
    return _without_tokens(json.loads(json.dumps(facts, default=_plain)))


def _without_tokens(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_tokens(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_tokens, value))
    return without_token(value) if isinstance(value, str) else value


def _plain(value: object) -> object:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, Layer):
        return value.path or value.name
    if isinstance(value, Library):
        return value.source
    if isinstance(value, Mapping):
        return dict(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def write_record(path: str, record: Mapping[str, Any]) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    Path(path).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
