"""Connects to a Dask cluster, and waits for its work."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Callable

from .. import version
from ..core.errors import M2palsError, MissingDependencyError, SettingError

_CONNECT_SECONDS = 10
_CHECK_SECONDS = 0.03


class ClusterError(M2palsError):
    """A Dask cluster cannot be reached, or has lost the work."""


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of that scheduler, or of so many new local processes, or else None."""
    if scheduler is None and workers is None:
        yield None
        return
    if workers is not None and workers < 1:
        raise SettingError(f"There cannot be {workers} workers. Set --workers to at least 1.")
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise MissingDependencyError(
            f"--scheduler and --workers need Dask ({error}). Run: python -m pip install "
            '"dask[array]" distributed'
        ) from None
    with ExitStack() as stack:
        address = scheduler
        if scheduler is None:
            address = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"The Dask scheduler at '{scheduler}' cannot be reached ({error}). Check the "
                "address (--scheduler), and that the scheduler is running."
            ) from None
        stack.enter_context(client)
        _require_same_version(client)
        yield client


def _require_same_version(client: Any) -> None:
    # A function of this package could not even be loaded on a worker that lacks it.
    answers = client.run(resolve_name, f"{version.__name__}:__version__", on_error="return")
    if others := sorted({str(answer) for answer in answers.values()} - {version.__version__}):
        raise ClusterError(
            f"The workers need m2pals {version.__version__}, but some answer '{others[0]}'. "
            "Install this version for the scheduler and every worker."
        )


def require_shared(folder: Path) -> None:
    """On a worker, for a folder that the caller has made."""
    if not folder.is_dir():
        raise ClusterError(
            f"A worker does not see the folder '{folder}'. Put the results (--out) on a file "
            "system that all workers share."
        )


def first_done(futures: Sequence[Any], check: Callable[[], None]) -> Any:
    """Wait for one of the futures, calling `check` meanwhile."""
    while True:
        check()
        if done := next((future for future in futures if future.done()), None):
            return done
        time.sleep(_CHECK_SECONDS)


def outcome(future: Any, check: Callable[[], None]) -> Any:
    """The future's result. One that was lost with its worker is waited for again."""
    from distributed import KilledWorker

    # Not `result(timeout)`: when the time runs out as a worker dies, Dask fails within itself.
    try:
        return first_done([future], check).result()
    except KilledWorker:
        raise ClusterError(
            "Several workers died on the same work, probably for lack of memory. Give each more, "
            "and run the same command again to resume."
        ) from None
    except CancelledError:
        raise ClusterError(
            "The Dask scheduler is gone. Run the same command again to resume."
        ) from None
