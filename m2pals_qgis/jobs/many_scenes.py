"""Many scenes with one set of endmembers. Each gets a folder, and a finished one is kept."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Callable

from ..core.errors import Cancelled, M2palsError, SettingError, UnusableDataError
from ..core.progress import Progress, part_of
from ..feedback import Feedback
from ..geo import failures
from ..geo.opening import open_dataset
from ..geo.threads import at_most_threads
from ..mapping.cluster import first_done, outcome, require_shared
from ..mapping.fingerprint import fingerprint, stamp
from ..settings.jobs import APPLY_SETTINGS, ApplySettings
from ..settings.library import LibrarySettings
from ..settings.options import PixelCountSettings
from ..settings.outputs import ENDMEMBERS, RUN
from ..writing.results import Result
from .apply import apply_endmembers

MARK = ".m2pals-finished"
_FAILURES_NAMED = 5


@dataclass(frozen=True)
class SceneJob:
    """`function(raster, out=folder, **arguments)`, which is `unmix` or `apply_endmembers`."""

    function: Callable[..., Result]
    raster: str
    folder: Path
    arguments: Mapping[str, Any]

    def run(self, feedback: Feedback, client: Any = None) -> list[Path]:
        """The scene's files: made now, unless the same job made them and they are intact."""
        identity, mark = self._identity(), self.folder / MARK
        with suppress(OSError, ValueError, TypeError):
            earlier, stamps = json.loads(mark.read_text(encoding="utf-8"))
            if earlier == identity and all(list(stamp(Path(each[0]))) == each for each in stamps):
                feedback.note("It is kept from an earlier run.")
                return [Path(each[0]) for each in stamps]
        for left_by_lost_worker in self.folder.glob(".m2pals-*/new"):
            shutil.rmtree(left_by_lost_worker.parent, ignore_errors=True)
        result = self.function(
            self.raster, out=self.folder, feedback=feedback, client=client, **self.arguments
        )
        files = list(result.files.values())
        mark.write_text(json.dumps([identity, [stamp(file) for file in files]]), encoding="utf-8")
        return files

    def _identity(self) -> str:
        with closing(open_dataset(self.raster, Feedback())) as dataset:
            files = [self.raster, *dataset.files]
        for value in self.arguments.values():
            files += value if isinstance(value, list) else [value]
        return fingerprint(files, self.function.__name__, self.raster, self.arguments)


@dataclass
class SceneOutcome:
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str = ""


def run_scenes(
    function: Callable[..., Result],
    rasters: Sequence[str],
    out: str | os.PathLike,
    arguments: Mapping[str, Any],
    feedback: Feedback,
    client: Any = None,
) -> list[Path]:
    """`unmix` or `apply_endmembers` on each raster. One raster alone writes straight into `out`.

    `unmix` chooses its endmembers on the first raster. A scene that fails does not stop the others.
    """
    if len(rasters) == 1:
        result = function(rasters[0], out=out, feedback=feedback, client=client, **arguments)
        return list(result.files.values())
    rasters = [_absolute(raster) for raster in rasters]
    scenes = list(zip(rasters, _folders(rasters, Path(os.path.abspath(out)))))
    arguments = {
        key: _absolute(each) if key in ("endmembers", "mask") else each
        for key, each in arguments.items()
    }
    files: list[Path] = []
    progress: Progress = feedback.progress
    if function is not apply_endmembers:
        first = SceneJob(function, *scenes.pop(0), arguments)
        share = 1 / len(rasters)
        files += first.run(_within(feedback, first, part_of(progress, 0, share)), client)
        arguments, progress = (
            _for_other_scenes(arguments, first.folder),
            part_of(progress, share, 1),
        )
    ApplySettings.taken_from(arguments)  # checked once, and not for every scene
    jobs = [SceneJob(apply_endmembers, *scene, arguments) for scene in scenes]
    run = (
        _on_cluster(jobs, feedback, progress, client) if client else _here(jobs, feedback, progress)
    )
    outcomes = dict(run)
    if failed := [
        f"{jobs[at].raster}: {each.failure}"
        for at, each in sorted(outcomes.items())
        if each.failure
    ]:
        raise UnusableDataError(
            f"{len(failed)} of {len(rasters)} scenes failed. The others are finished, and the same "
            "command will keep them. " + " ".join(failed[:_FAILURES_NAMED])
        )
    return files + [file for at in range(len(jobs)) for file in outcomes[at].files]


def _here(
    jobs: Sequence[SceneJob], feedback: Feedback, progress: Progress
) -> Iterator[tuple[int, SceneOutcome]]:
    for at, job in enumerate(jobs):
        own = part_of(progress, at / len(jobs), (at + 1) / len(jobs))
        yield at, _attempt(job, _within(feedback, job, own))


def _on_cluster(
    jobs: Sequence[SceneJob], feedback: Feedback, progress: Progress, client: Any
) -> Iterator[tuple[int, SceneOutcome]]:
    out = jobs[0].folder.parent
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise failures.cannot_write(str(out), error.strerror) from None
    pending = {
        client.submit(_on_worker, job, pure=False, priority=-at): at for at, job in enumerate(jobs)
    }

    def check() -> None:
        progress(1 - len(pending) / len(jobs))

    try:
        while pending:
            future = first_done(list(pending), check)
            done, at = outcome(future, check), pending.pop(future)
            future.release()
            relay = _within(feedback, jobs[at], progress)
            for say, texts in ((relay.note, done.notes), (relay.warn, done.warnings)):
                for text in texts:
                    say(text)
            yield at, done
        check()
    finally:
        for future in pending:
            future.release()


def _on_worker(job: SceneJob) -> SceneOutcome:
    require_shared(job.folder.parent)
    with at_most_threads(1):
        return _attempt(job, Feedback())


def _attempt(job: SceneJob, feedback: Feedback) -> SceneOutcome:
    try:
        return SceneOutcome(job.run(feedback), feedback.notes, feedback.warnings)
    except Cancelled:
        raise
    except (M2palsError, OSError) as error:
        feedback.warn(f"It failed. {error}")
        return SceneOutcome([], feedback.notes, feedback.warnings, str(error))


def _within(feedback: Feedback, job: SceneJob, progress: Progress) -> Feedback:
    """A scene's own feedback, so that its record holds only its own messages."""

    def is_cancelled() -> bool:
        feedback.check()
        return False

    return Feedback(
        on_progress=progress,
        on_note=lambda text: feedback.note(f"{job.folder.name}: {text}"),
        on_warning=lambda text: feedback.warn(f"{job.folder.name}: {text}"),
        is_cancelled=is_cancelled,
    )


def _for_other_scenes(arguments: Mapping[str, Any], first: Path) -> dict[str, Any]:
    """What `apply_endmembers` needs to go on with the endmembers that `unmix` chose."""
    spent = LibrarySettings, PixelCountSettings  # they describe the sources, not the table
    kept = {each.name for group in APPLY_SETTINGS if group not in spent for each in fields(group)}
    given = {
        key: each for key, each in arguments.items() if key in kept or key in ("also", "without")
    }
    if given.get("per_pixel"):
        record = json.loads((first / RUN.file).read_text(encoding="utf-8"))
        given["counts"] = {each["material"]: each["count"] for each in record["dictionaries"]}
        given["total"] = arguments.get("total")
    return {**given, "endmembers": str(first / ENDMEMBERS.file)}


def _absolute(path: Any) -> Any:
    """Workers have working folders of their own."""
    is_local = isinstance(path, str) and os.path.exists(path.partition("|")[0])
    return os.path.abspath(path) if is_local else path


def _folders(rasters: Sequence[str], out: Path) -> list[Path]:
    """Named after the files, with as many of their folders as it takes to tell them apart."""
    steps = [(*Path(raster).parts[1:-1], Path(raster).stem) for raster in rasters]
    for depth in range(1, max(map(len, steps)) + 1):
        names = [re.sub(r'[\\/:*?"<>|]|^\.', "_", "_".join(each[-depth:])) for each in steps]
        if len({name.casefold() for name in names}) == len(names):
            return [out / name for name in names]
    raise SettingError(
        "Two rasters have the same folder and name, and would write to the same place. Give each "
        "scene once."
    )
