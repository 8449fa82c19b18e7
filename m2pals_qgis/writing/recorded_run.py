"""Reads a run.json back: the job, with its inputs where they are now."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import UnreadableFileError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.paths import split_layer, with_layer
from ..settings.declaration import Settings
from ..settings.extraction import ExtractSettings
from ..settings.jobs import ApplySettings, UnmixSettings
from ..settings.outputs import UNMIX_OUTPUTS
from ..settings.types import Destination, FilePath
from .kept_inputs import file_facts, kept_layer
from .record import FORMAT_VERSION

_SETTINGS: dict[str, type[Settings]] = {
    "unmix": UnmixSettings,
    "apply": ApplySettings,
    "extract": ExtractSettings,
}
_FILE_KINDS = ("layer", "raster", "table")
# What a record meant before it had these settings.
_FORMER_DEFAULTS = {"cover": "linear"}


@dataclass(frozen=True)
class RecordedRun:
    """`inputs` and `settings` are keywords of the job, and `outputs` the keys of what it wrote."""

    job: str
    inputs: dict[str, Any]
    settings: dict[str, Any]
    colours: Mapping[str, str]
    outputs: Sequence[str]

    def destination(self, out: Destination) -> Destination:
        if isinstance(out, Mapping):
            return out
        wanted = [each for each in UNMIX_OUTPUTS if each.key in (*self.outputs, "run")]
        return {each.key: Path(out, each.file) for each in wanted}


def read_run(record: FilePath, feedback: Feedback) -> RecordedRun:
    """A missing input is an error, and a changed one gets a warning."""
    path = Path(os.path.abspath(record))
    path = path / "run.json" if path.is_dir() else path
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        if content["format_version"] > FORMAT_VERSION:
            raise UnreadableFileError(f"'{path}' is of a later release of M2PALS. Update M2PALS.")
        return _resolved(content, _Places(content, path.parent), feedback)
    except OSError as error:
        raise UnreadableFileError(f"'{error.filename}' cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        raise UnreadableFileError(
            f"'{path}' is not the record of a run, or is damaged. Give the run.json that unmix, "
            "apply or extract wrote."
        ) from None


def _resolved(content: Mapping[str, Any], places: _Places, feedback: Feedback) -> RecordedRun:
    declared = {each.name: each for each in _SETTINGS[content["job"]].declared()}
    if unknown := sorted(content["settings"].keys() - declared.keys()):
        raise UnreadableFileError(
            f"The record has settings that this release lacks: {listed(unknown)}. Update M2PALS."
        )
    inputs = dict(content["inputs"])
    former = {name: value for name, value in _FORMER_DEFAULTS.items() if name in declared}
    settings = {**former, **content["settings"]}
    kept = {(each["argument"], each["position"]): each for each in content.get("kept", ())}
    missing = []

    def found(argument: str, position: int, given: str) -> Any:
        copy = kept.get((argument, position))
        if copy and (file := places.folder / Path(copy["file"]).name).exists():
            return kept_layer(file, copy) if "fields" in copy else str(file)
        if (now := places.find(given)) is None:
            missing.append(f"'{copy['file'] if copy else given}' ({argument})")
        return now

    files = [name for name in settings if declared[name].kind in _FILE_KINDS and settings[name]]
    for values, names in ((inputs, list(inputs)), (settings, files)):
        for name in names:
            given = values[name]
            is_list = isinstance(given, list)
            now = [found(name, at, each) for at, each in enumerate(given if is_list else [given])]
            values[name] = now if is_list else now[0]
    for name in filter(settings.get, ("wavelengths", "widths")):  # a list, or a file with one
        settings[name] = places.find(settings[name]) or settings[name]
    if missing:
        raise UnreadableFileError(
            f"These inputs of the run are missing: {listed(missing)}. Put them back, or beside the "
            f"record in '{places.folder}', or correct their paths in it."
        )
    if changed := list(places.changed(content.get("files", ()))):
        feedback.warn(f"The results may differ, since the run's inputs do: {listed(changed)}.")
    return RecordedRun(
        content["job"], inputs, settings, content["colours"], list(content["outputs"])
    )


class _Places:
    """An input may have moved with the record's folder, have stayed, or have been put inside it."""

    def __init__(self, content: Mapping[str, Any], folder: Path) -> None:
        self.folder = folder
        self._former_folder = content.get("folder")
        self._working_folder = content.get("working_folder")

    def find(self, given: str) -> str | None:
        path, layer = split_layer(given)
        if found := next(filter(os.path.exists, self._candidates(path)), None):
            return with_layer(os.path.normpath(found), layer)
        # Only GDAL can judge an archive's member, a subdataset or an address.
        return given if path.startswith("/vsi") or ":" in path[2:] else None

    def _candidates(self, path: str) -> Iterator[str]:
        former = os.path.join(self._working_folder or self.folder, path)
        if self._former_folder:
            with suppress(ValueError):  # on another drive
                yield os.path.join(self.folder, os.path.relpath(former, self._former_folder))
        yield former
        yield os.path.join(self.folder, path)
        yield os.path.join(self.folder, path.replace("\\", "/").rstrip("/").rpartition("/")[2])
        yield os.path.abspath(path)

    def changed(self, files: Sequence[Mapping[str, Any]]) -> Iterator[str]:
        for then in files:
            if (path := self.find(then["path"])) is None or not os.path.isfile(path):
                yield f"'{then['path']}' is gone"
                continue
            now = file_facts(Path(path), then["hashed"])
            if (now["size"], now["sha256"]) != (then["size"], then["sha256"]):
                yield f"'{path}' has changed"
            elif now["size"] > now["hashed"] and now["modified"] != then["modified"]:
                yield f"'{path}' was copied or changed"
