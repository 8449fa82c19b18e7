"""Progress callbacks. They take the finished fraction and may raise `Cancelled`."""

from typing import Callable

Progress = Callable[[float], None]


def no_progress(fraction: float) -> None:
    """The default callback."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """A callback for a step that covers `start` to `stop` of the whole job."""
    return lambda fraction: progress(start + (stop - start) * min(max(fraction, 0.0), 1.0))


def steps(progress: Progress, *weights: float) -> list[Progress]:
    """A callback for each of a job's steps, which take time in proportion to their weights."""
    ends = [sum(weights[:at]) / sum(weights) for at in range(len(weights) + 1)]
    return [part_of(progress, start, stop) for start, stop in zip(ends, ends[1:])]
