"""Hidden folders for unfinished work. A lock dies with its process, and tells whose run lives."""

from __future__ import annotations

import re
import secrets
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_NAME = re.compile(r"\.m2pals-[a-z0-9_]{8}")
_LOCK = "lock"
_SURELY_DEAD_SECONDS = 24 * 3600


@contextmanager
def work_folder(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """Not `mkdtemp`: on Windows its files stay their owner's alone, wherever they move."""
    folder = parent / f".m2pals-{secrets.token_hex(4)}"
    folder.mkdir(mode)
    try:
        with claimed(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def scratch_folder() -> Iterator[str]:
    """A private folder among the system's temporary files."""
    parent = Path(tempfile.gettempdir())
    for folder in abandoned(parent):
        shutil.rmtree(folder, ignore_errors=True)
    with work_folder(parent, 0o700) as folder:
        yield str(folder)


def abandoned(parent: Path) -> list[Path]:
    """The work folders whose runs are certainly dead."""
    named = (each for each in parent.glob(".m2pals-*") if _NAME.fullmatch(each.name))
    return [
        folder
        for folder in named
        if folder.is_dir() and not folder.is_symlink() and _is_abandoned(folder)
    ]


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    with open(folder / _LOCK, "wb", buffering=0) as lock:
        with suppress(OSError):  # some network drives have no locks
            _take(lock)
            lock.write(socket.gethostname().encode())
        yield


def is_in_use(folder: Path) -> bool:
    try:
        _last_host(folder)
    except OSError as error:
        return isinstance(error, (BlockingIOError, PermissionError))
    return False


def _is_abandoned(folder: Path) -> bool:
    if is_in_use(folder):
        return False
    with suppress(OSError):
        if _last_host(folder) == socket.gethostname():
            return True
    # Another machine's lock may not show here, so only a long silence tells.
    try:
        newest = max(each.lstat().st_mtime for each in (folder, *folder.rglob("*")))
    except OSError:
        return False
    return time.time() - newest > _SURELY_DEAD_SECONDS


def _last_host(folder: Path) -> str:
    """Where the folder was claimed. Fails while the claim stands."""
    with open(folder / _LOCK, "r+b", buffering=0) as lock:
        _take(lock)
        return lock.read().decode(errors="replace")


def _take(lock: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
