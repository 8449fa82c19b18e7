"""All of a run's files appear together, or none does and earlier results stay."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from ..core.errors import OutputError, UnreadableFileError
from . import failures
from .own_handles import own_handles_closed
from .watching import Watch
from .work_folders import abandoned, work_folder

# What GDAL and QGIS keep beside a file. It would describe the file that is replaced.
_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
# Virus scanners hold a new file for a moment, and QGIS closes a removed layer late.
_PATIENCE_SECONDS = 2.0


class Staging:
    """`staging[key]` is where to write an output. Sidecars written beside it move with it."""

    def __init__(self, targets: Mapping[str, Path]) -> None:
        self.targets = dict(targets)
        self._work: dict[Path, Path] = {}  # for each folder of targets
        self._inputs: set[str | Path] = set()
        self._watch = Watch()

    def __contains__(self, key: str) -> bool:
        return key in self.targets

    def __getitem__(self, key: str) -> str:
        target = self.targets[key]
        return str(self._work[target.parent] / "new" / target.name)

    def protect(self, inputs: Iterable[str | os.PathLike]) -> None:
        """Refuse to replace any of these, and to publish if one changes during the run."""
        names = [os.fspath(each) for each in inputs]
        self._watch.add(names)
        self._inputs.update(filter(os.path.isfile, names), self._watch.pixels)
        self._refuse_inputs(self.targets.values())

    def _refuse_inputs(self, targets: Iterable[Path]) -> None:
        existing = list(filter(Path.exists, targets))
        inputs = list(map(os.stat, filter(os.path.exists, self._inputs))) if existing else []
        for target in existing:
            if any(map(partial(os.path.samestat, target.stat()), inputs)):
                raise OutputError(
                    f"The output '{target}' is also an input of this run. Choose another name or "
                    "folder for it."
                )

    def _prepare(self, cleanup: ExitStack) -> None:
        seen = set()
        for target in self.targets.values():
            identity = os.path.normcase(os.path.realpath(target))
            if identity in seen or target.is_dir():
                problem = "is a folder" if target.is_dir() else "is given for two outputs"
                raise OutputError(f"'{target}' {problem}. Give each output its own file name.")
            seen.add(identity)
        for folder in dict.fromkeys(target.parent for target in self.targets.values()):
            for new in [each for each in (folder, *folder.parents) if not each.exists()][::-1]:
                cleanup.callback(_remove_if_empty, new)
            folder.mkdir(parents=True, exist_ok=True)
            _clear_dead_runs(folder)
            self._work[folder] = work = cleanup.enter_context(work_folder(folder))
            (work / "new").mkdir()
            (work / "old").mkdir()
        self._refuse_held()

    def _refuse_held(self) -> None:
        replaced = [file for target in self.targets.values() for file in _with_sidecars(target)]
        with own_handles_closed(_existing(replaced)):
            for file in _existing(replaced):
                try:
                    _move(file, file)  # which Windows refuses for an open file
                except PermissionError:
                    raise OutputError(f"{_held(file)}, or choose another folder.") from None

    def _publish(self) -> None:
        arriving = [
            (file, folder / file.name)
            for folder, work in self._work.items()
            for file in sorted((work / "new").iterdir())
        ]
        replaced = {place for _, place in arriving}
        for target in replaced & set(self.targets.values()):
            replaced.update(_with_sidecars(target))
        self._refuse_inputs(_existing(replaced))
        try:
            with own_handles_closed(_existing(replaced)):
                # Listed anew, since closing a file deletes some sidecars and writes others.
                leaving = [
                    (file, self._work[file.parent] / "old" / file.name)
                    for file in _existing(replaced)
                ]
                _move_all(leaving + arriving)
        except OutputError as error:
            raise OutputError(f"{error}{self._set_aside()}") from None

    def _set_aside(self) -> str:
        """Keep finished work that cannot take its place, and say where."""
        places = []
        for folder, work in self._work.items():
            place = folder / time.strftime("new results %Y-%m-%d %H.%M.%S")
            with suppress(OSError):
                (work / "new").rename(place)
                places.append(f"'{place}'")
        return f" The new results are in {' and '.join(places)}." if places else ""


@contextmanager
def staged(targets: Mapping[str, str | os.PathLike]) -> Iterator[Staging]:
    """Write `targets` out of sight, and move them into place if the block ends well."""
    staging = Staging({key: Path(os.path.abspath(path)) for key, path in targets.items()})
    try:
        with ExitStack() as cleanup:
            staging._prepare(cleanup)
            try:
                yield staging
            except UnreadableFileError:
                staging._watch.check()  # a change is the better explanation
                raise
            staging._watch.check()
            staging._publish()
    except OSError as error:
        folders = sorted({str(target.parent) for target in staging.targets.values()})
        reason = f"{error.strerror or error}, in {', '.join(folders)}"
        raise failures.cannot_write(str(error.filename or "the results"), reason) from None


def _with_sidecars(target: Path) -> list[Path]:
    parts = _SHAPEFILE_PARTS if target.suffix.lower() == ".shp" else ()
    beside = [target.with_name(target.name + sidecar) for sidecar in _STALE_SIDECARS]
    return [target, *beside, *map(target.with_suffix, parts)]


def _existing(files: Iterable[Path]) -> list[Path]:
    return sorted(filter(Path.is_file, files))


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, destination in moves:
            _move(source, destination)
            done.append((source, destination))
    except BaseException as error:
        for origin, moved in reversed(done):
            _move(moved, origin)
        if isinstance(error, PermissionError):
            raise OutputError(f"{_held(source)}.") from None
        raise


def _move(source: Path, destination: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return os.replace(source, destination)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _held(file: Path) -> str:
    return (
        f"'{file}' cannot be replaced. If it is open in QGIS, Excel or another program, close it "
        "there"
    )


def _clear_dead_runs(folder: Path) -> None:
    for work in abandoned(folder):
        with suppress(OSError):
            # One that died while it replaced the earlier results had all of its own ready.
            if any(work.glob("old/*")):
                for file in work.glob("new/*"):
                    os.replace(file, folder / file.name)
            shutil.rmtree(work)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
