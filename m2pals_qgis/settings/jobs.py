"""The settings of the two unmixing jobs. Importing them must not load scipy."""

from .dictionaries import DictionarySettings
from .files import FileSettings
from .image import ImageSettings
from .labels import LabelSettings
from .library import LibrarySettings
from .model import ModelSettings
from .options import OptionSettings, PixelCountSettings
from .search import SearchSettings

APPLY_SETTINGS = (
    ModelSettings,
    OptionSettings,
    PixelCountSettings,
    LibrarySettings,
    ImageSettings,
    FileSettings,
)
UNMIX_SETTINGS = (
    LabelSettings,
    DictionarySettings,
    SearchSettings,
    ModelSettings,
    OptionSettings,
    LibrarySettings,
    ImageSettings,
    FileSettings,
)
