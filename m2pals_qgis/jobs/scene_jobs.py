"""Runs scenes here or on a cluster. A finished one is kept, and a failed one stops no other."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Callable

from ..core.errors import Cancelled, M2palsError, NoPixelsError
from ..core.progress import Progress, part_of
from ..endmembers.table import EndmemberTable
from ..feedback import Feedback
from ..geo import failures
from ..geo.paths import split_layer
from ..geo.threads import at_most_threads
from ..mapping.cluster import first_done, outcome, require_shared
from ..mapping.fingerprint import fingerprint
from ..mapping.finished import finished_files, mark_finished
from ..products import open_input
from ..writing.results import Result

_MARK = ".m2pals-finished"
_FILE_ARGUMENTS = ("endmembers", "mask", "wavelengths", "widths")


@dataclass(frozen=True)
class SceneOutcome:
    files: Sequence[Path] = ()
    is_kept: bool = False
    failure: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class SceneJob:
    """`function(raster, out=folder, **arguments)`, which is `unmix` or `apply_endmembers`.

    With `may_be_hidden`, a scene that is all cloud is finished without files.
    """

    function: Callable[..., Result]
    raster: str
    folder: Path
    arguments: Mapping[str, Any] = field(default_factory=dict)
    may_be_hidden: bool = False

    def run(self, feedback: Feedback, client: Any = None) -> SceneOutcome:
        """The scene's files: made now, unless the same job made them and they are intact."""
        identity, mark = self._identity(), self.folder / _MARK
        if (files := finished_files(mark, identity)) is not None:
            feedback.note("It is kept from an earlier run.")
            return SceneOutcome(files, is_kept=True)
        try:
            result = self.function(
                self.raster, out=self.folder, feedback=feedback, client=client, **self.arguments
            )
            files = list(result.files.values())
        except NoPixelsError:
            if not self.may_be_hidden:
                raise
            files = []
        mark_finished(mark, identity, files)
        return SceneOutcome(files)

    def _identity(self) -> str:
        with closing(open_input(self.raster, Feedback())) as image:
            inputs = [self.raster, *image.files]
        for value in self.arguments.values():
            inputs += value if isinstance(value, (list, tuple)) else [value]
        facts = self.function.__name__, self.raster, self.arguments, self.may_be_hidden
        table = self.arguments.get("endmembers")
        # A result's endmembers carry more than the list shows: wavelengths, and a model.
        carried = table.as_library() if isinstance(table, EndmemberTable) else None
        return fingerprint(inputs, *facts, carried)


def run_jobs(
    jobs: Sequence[SceneJob], feedback: Feedback, progress: Progress, client: Any = None
) -> list[SceneOutcome]:
    """Each job's outcome. Its messages start with the name of its folder."""
    jobs = [_from_anywhere(job) for job in jobs]
    if client:
        return _on_cluster(jobs, feedback, progress, client)
    parts = [part_of(progress, at / len(jobs), (at + 1) / len(jobs)) for at in range(len(jobs))]
    return [_attempt(job, feedback_of(job, feedback, part)) for job, part in zip(jobs, parts)]


def _on_cluster(
    jobs: Sequence[SceneJob], feedback: Feedback, progress: Progress, client: Any
) -> list[SceneOutcome]:
    try:
        for parent in {job.folder.parent for job in jobs}:
            parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise failures.cannot_write(str(parent), error.strerror) from None
    pending = {
        client.submit(_on_worker, job, pure=False, priority=-at): at for at, job in enumerate(jobs)
    }
    outcomes = {}

    def check() -> None:
        progress(1 - len(pending) / len(jobs))

    try:
        while pending:
            future = first_done(list(pending), check)
            done, at = outcome(future, check), pending.pop(future)
            future.release()
            relay = feedback_of(jobs[at], feedback, progress)
            for say, texts in ((relay.note, done.notes), (relay.warn, done.warnings)):
                for text in texts:
                    say(text)
            outcomes[at] = done
        check()
    finally:
        for future in pending:
            future.release()
    return [outcomes[at] for at in range(len(jobs))]


def _on_worker(job: SceneJob) -> SceneOutcome:
    require_shared(job.folder.parent)
    feedback = Feedback()
    with at_most_threads(1):
        return replace(_attempt(job, feedback), notes=feedback.notes, warnings=feedback.warnings)


def _attempt(job: SceneJob, feedback: Feedback) -> SceneOutcome:
    try:
        feedback.progress(0)
        return job.run(feedback)
    except Cancelled:
        raise
    except (M2palsError, OSError) as error:
        feedback.warn(f"It failed. {error}")
        return SceneOutcome(failure=str(error))


def feedback_of(job: SceneJob, feedback: Feedback, progress: Progress) -> Feedback:
    """A scene's own feedback, so that its record holds only its own messages."""
    return Feedback(
        on_progress=progress,
        on_note=lambda text: feedback.note(f"{job.folder.name}: {text}"),
        on_warning=lambda text: feedback.warn(f"{job.folder.name}: {text}"),
        is_cancelled=cancelling_with(feedback),
    )


def cancelling_with(feedback: Feedback) -> Callable[[], bool]:
    def is_cancelled() -> bool:
        feedback.check()
        return False

    return is_cancelled


def _from_anywhere(job: SceneJob) -> SceneJob:
    """Workers have working folders of their own."""
    files = {key: absolute(job.arguments[key]) for key in _FILE_ARGUMENTS if key in job.arguments}
    return replace(job, arguments={**job.arguments, **files})


def absolute(path: Any) -> Any:
    is_local = isinstance(path, (str, os.PathLike)) and os.path.exists(split_layer(path)[0])
    return os.path.abspath(path) if is_local else path
