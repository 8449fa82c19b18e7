"""Lets the program that hosts a job close its own handles on files that the job replaces.

Windows cannot replace an open file, and QGIS keeps the file of each layer open.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Callable

Closer = Callable[[Sequence[Path]], AbstractContextManager[None]]
_closer: ContextVar[Closer | None] = ContextVar("closer", default=None)


@contextmanager
def closed_by(closer: Closer) -> Iterator[None]:
    """For the jobs that this thread runs in the block."""
    token = _closer.set(closer)
    try:
        yield
    finally:
        _closer.reset(token)


def own_handles_closed(files: Sequence[Path]) -> AbstractContextManager[None]:
    """The host has none of `files` open during the block, and opens them again after it."""
    closer = _closer.get()
    return closer(files) if closer and files else nullcontext()
