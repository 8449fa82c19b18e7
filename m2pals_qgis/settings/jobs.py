"""The settings of the two unmixing jobs. Importing them must not load scipy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Union

from .declaration import Settings
from .dictionaries import DictionarySettings
from .files import FileSettings
from .image import ImageSettings
from .labels import LabelSettings
from .library import LibrarySettings
from .model import ModelSettings
from .options import OptionSettings, PixelCountSettings
from .plots import PlotSettings
from .search import SearchSettings
from .types import Colours


@dataclass(frozen=True)
class UnmixSettings(
    LabelSettings,
    DictionarySettings,
    PlotSettings,
    SearchSettings,
    ModelSettings,
    OptionSettings,
    LibrarySettings,
    ImageSettings,
    FileSettings,
):
    pass


@dataclass(frozen=True)
class ApplySettings(
    PlotSettings,
    ModelSettings,
    OptionSettings,
    PixelCountSettings,
    LibrarySettings,
    ImageSettings,
    FileSettings,
):
    pass


RunSettings = Union[UnmixSettings, ApplySettings]
UNMIX_SETTINGS = UnmixSettings.groups()
APPLY_SETTINGS = ApplySettings.groups()


@dataclass(frozen=True)
class Request:
    """What the user asked for. `colours` are those that materials already have."""

    job: str
    inputs: Mapping[str, Any]
    settings: Settings
    colours: Colours = field(default_factory=dict)
    client: Any = None  # of a Dask cluster
