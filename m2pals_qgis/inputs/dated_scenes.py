"""The images of a series, each with its date and its cloud mask."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from ..core.errors import AmbiguousInputError, M2palsError, SettingError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.backend import backend
from ..products import open_input
from ..settings.types import FilePath, Texts
from .dates import dates_in, tagged_date

_IMAGE_SUFFIXES = {
    *(".tif", ".tiff", ".vrt", ".jp2", ".img", ".bsq", ".bil", ".bip", ".dat"),
    *(".nc", ".h5", ".he5", ".zip", ".tar"),
}
_MASK_WORD = re.compile(
    r"(?<![a-z])(scl|qa_?pixel|(f|cloud)?masks?|clouds?|cld|clm)(?![a-z])", re.I
)


class DatedScene(NamedTuple):
    day: date
    raster: str
    mask: str | None = None


def dated_scenes(
    rasters: Sequence[FilePath],
    masks: Sequence[FilePath],
    dates: Texts | Mapping[str, object],
    feedback: Feedback,
) -> list[DatedScene]:
    """In order of date. Of `rasters`, a single band that is named like a mask is one."""
    given = _expanded(rasters, feedback)
    among = [path for path in given if _is_mask(path)]
    images = [path for path in given if path not in among]
    if not images:
        raise SettingError("There is no image. Give the images of the series, or their folder.")
    covers = list(dict.fromkeys([*_expanded(masks, feedback), *among]))
    stated = _stated_dates(dates, images)
    days = {}
    for image in images:
        feedback.check()
        days[image] = [stated[image]] if image in stated else _possible_dates(image)
    if unclear := [
        f"{Path(image).name} ({' or '.join(map(str, found)) or 'none found'})"
        for image, found in days.items()
        if len(found) != 1
    ]:
        first = Path(next(image for image in days if len(days[image]) != 1)).name
        raise AmbiguousInputError(
            f"The date of these images is unclear: {listed(unclear)}. Give each, such as "
            f"{first}=2020-06-30, or put it in the file's name in that form.",
            settings=["dates"],
        )
    scenes = sorted(DatedScene(found[0], image) for image, found in days.items())
    return _with_masks(scenes, covers, feedback) if covers else scenes


def _expanded(paths: Sequence[FilePath], feedback: Feedback) -> list[str]:
    """With wildcards, which Windows leaves to the program, and folders of several dates opened."""
    found = []
    for path in map(str, paths):
        matches = [] if os.path.exists(path) else sorted(glob.glob(path))
        for match in matches or [path]:
            found += _dated_members(Path(match), feedback) or [match]
    return list(dict.fromkeys(os.path.abspath(e) if os.path.exists(e) else e for e in found))


def _dated_members(folder: Path, feedback: Feedback) -> list[str]:
    """Nothing for a product's folder, whose files share one date."""
    members = {
        each: tuple(dates_in(each.name))
        for each in (sorted(folder.iterdir()) if folder.is_dir() else ())
        if not each.name.startswith(".")
        and (each.is_dir() or each.suffix.lower() in _IMAGE_SUFFIXES)
    }
    if len(set(filter(None, members.values()))) < 2:
        return []
    if undated := [each.name for each, days in members.items() if not days and each.is_file()]:
        feedback.warn(f"In '{folder}', these have no date and are left out: {listed(undated)}.")
    return [str(each) for each, days in members.items() if days]


def _is_mask(path: str) -> bool:
    if _MASK_WORD.search(Path(path).stem):
        with suppress(M2palsError), closing(backend().open_raster(path)) as dataset:
            return len(dataset.bands) == 1
    return False


def _possible_dates(path: str) -> list[date]:
    """Metadata and name must agree to a day, by which time zones can differ."""
    named = dates_in(Path(path).name)
    tagged = None
    # Unmixing it tells what is wrong.
    with suppress(M2palsError, OSError), closing(open_input(path, Feedback())) as image:
        tagged = tagged_date(image.dataset)
    if tagged is None:
        return named or dates_in(Path(path).parent.name)
    agree = not named or any(abs((day - tagged).days) <= 1 for day in named)
    return [tagged] if agree else [tagged, *named]


def _stated_dates(dates: Texts | Mapping[str, object], images: Sequence[str]) -> dict[str, date]:
    if isinstance(dates, Mapping):
        pairs = [(os.fspath(name), str(day)) for name, day in dates.items()]
    else:
        entries = [part for text in dates for part in re.split(r"[;\n]", text) if part.strip()]
        if not any("=" in entry for entry in entries):
            entries = " ".join(entries).replace(",", " ").split()
        pairs = [(name.strip(), day) for name, _, day in (e.rpartition("=") for e in entries)]
        if pairs and len(pairs) == len(images) and not any(name for name, _ in pairs):
            pairs = [(image, day) for image, (_, day) in zip(images, pairs)]
    stated = {}
    for name, text in pairs:
        meant = [e for e in images if name in (e, Path(e).name, Path(e).stem)]
        meant = meant or [each for each in images if each == os.path.abspath(name)]
        if len(meant) != 1:
            problem = f"'{name}' names {len(meant)} images" if name else "Not each image has a date"
            raise SettingError(
                f"{problem}. Give NAME=2020-06-30 with an image's name or path, or one date for "
                f"each of the {len(images)} images, in their order.",
                settings=["dates"],
            )
        if len(found := dates_in(text)) != 1:
            raise SettingError(
                f"'{text.strip()}' is no clear date. Write it like 2020-06-30.", settings=["dates"]
            )
        stated[meant[0]] = found[0]
    return stated


def _with_masks(
    scenes: Sequence[DatedScene], masks: Sequence[str], feedback: Feedback
) -> list[DatedScene]:
    """A mask belongs to the image whose name it bears, or else to those of its date."""
    days = {mask: dates_in(Path(mask).name) or _possible_dates(mask) for mask in masks}
    keys = {mask: _name_key(mask) for mask in masks}
    paired = []
    for scene in scenes:
        key = _name_key(scene.raster)
        of_day = [mask for mask in masks if days[mask] == [scene.day]]
        named = [e for e in masks if keys[e] == key and (not days[e] or scene.day in days[e])]
        beside = [each for each in named if Path(each).parent == Path(scene.raster).parent]
        own = beside or named or of_day
        if len(own) > 1:
            raise AmbiguousInputError(
                f"'{Path(scene.raster).name}' has several masks: "
                f"{listed([Path(each).name for each in own])}. Give one, or name it after its "
                f"image, as {Path(scene.raster).stem}_mask.tif.",
                settings=["masks"],
            )
        paired.append(scene._replace(mask=own[0] if own else None))
    bare = [Path(each.raster).name for each in paired if not each.mask]
    if len(bare) == len(paired):
        raise SettingError(
            "No mask has the date or the name of an image. Put each mask's date in its name.",
            settings=["masks"],
        )
    if bare:
        feedback.warn(f"No cloud mask was given for these images: {listed(bare)}.")
    feedback.note(f"{len(paired) - len(bare)} images have a cloud mask of their own.")
    return paired


def _name_key(path: str) -> str:
    return re.sub(r"[\W_]", "", _MASK_WORD.sub("", Path(path).stem)).casefold()
