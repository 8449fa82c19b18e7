"""A pass over an image. Some threads read windows while others work on parts of them.

A window follows the file's blocks. A part is small enough for the processor's cache.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Callable, NamedTuple

from .grid import Window
from .image import Image, StoredWindow
from .threads import Outcome, in_threads, thread_count
from .tiled_writer import TILE
from .windows import plan_windows, window_shape

PART_VALUES = 2**21
# With a halo, a side is at least this many halos long, so that most of the work is kept.
_HALOS_A_SIDE = 12


class Cutting(NamedTuple):
    """How a pass cuts an image. `halo` more pixels are read around each part."""

    window_shape: tuple[int, int]
    part_pixels: int
    halo: int = 0


def plan_cutting(image: Image, values_a_pixel: int = 0, halo: int = 0) -> Cutting:
    """`values_a_pixel` is the size or the cost of the work, counted in bands."""
    block, largest = image.handles.storage.block, image.handles.storage.largest
    # A halo reaches into the blocks around, so one block a window would decode each nine times.
    side = max(_HALOS_A_SIDE * halo // 2, 2 * min(*block, 256)) if halo else 1
    shape = window_shape(image.grid, block, image.bands_read, side, largest)
    return Cutting(shape, max(PART_VALUES // max(len(image.bands), values_a_pixel, 32), 1), halo)


def map_parts(
    image: Image,
    work: Callable[[StoredWindow], Outcome],
    cutting: Cutting | None = None,
    *,
    windows: Sequence[Window] | None = None,
    check: Callable[[], None] = lambda: None,
) -> Generator[Outcome, None, None]:
    """`work` on each part of the image's extent, or of some of the cutting's `windows`.

    `work` must touch no file: after an error from `check` it is left to end by itself.
    """
    cutting = cutting or plan_cutting(image)
    windows = windows or plan_windows(image.extent, cutting.window_shape)
    with closing(_parts(image, cutting, windows, check)) as parts:
        yield from in_threads(work, parts, ahead=2 * thread_count(), check=check, abandon=True)


def _parts(
    image: Image, cutting: Cutting, windows: Sequence[Window], check: Callable[[], None]
) -> Generator[StoredWindow, None, None]:
    def with_halo(window: Window) -> Window:
        return window.padded(cutting.halo).overlap(image.extent) or window

    readers = image.reader_count(cutting.window_shape)
    reads = in_threads(
        lambda window: image.read_part(with_halo(window)),
        windows,
        threads=readers,
        ahead=readers + (readers == thread_count()),
        check=check,
    )
    with closing(reads):
        for window in windows:
            whole = next(reads)
            yield from (whole.cut(with_halo(inner), inner) for inner in _cut(window, cutting))
            del whole  # before the next one is waited for


def _cut(window: Window, cutting: Cutting) -> Iterator[Window]:
    """Whole tiles of the results if it can, or else whole rows, which lie together in memory."""
    if not cutting.halo and cutting.part_pixels >= TILE**2 and cutting.window_shape[0] % TILE == 0:
        yield from plan_windows(window, (TILE, cutting.part_pixels // TILE**2 * TILE))
        return
    side = max(_HALOS_A_SIDE * cutting.halo, 1)
    across = -(-window.width // max(cutting.part_pixels // side, side))
    cols = -(-window.width // across)
    down = -(-window.height // max(cutting.part_pixels // cols, side))
    rows = -(-window.height // down)
    for cell in plan_windows(Window(0, 0, window.height, window.width), (rows, cols)):
        yield Window(window.row + cell.row, window.col + cell.col, cell.height, cell.width)
