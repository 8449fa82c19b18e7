"""How spectral libraries are read."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import Settings, setting
from .image import BandSettings
from .types import Texts


@dataclass(frozen=True)
class LibrarySettings(Settings):
    library_material_field: str = setting(
        "text",
        "Material column of libraries",
        "Where it differs from the material field of the areas.",
        "",
        metavar="NAME",
    )
    library_filter: Texts = setting(
        "list",
        "Library filter",
        "Use only the spectra that meet conditions such as level_1=vegetation,soil; name!=dry*; "
        "year>=2010.",
        (),
        metavar="CONDITION",
    )
    library_scale: float | None = setting(
        "number",
        "Library scale",
        "The library's value for a reflectance of 1, such as 100. Found from the data if unset.",
        minimum=0,
    )


@dataclass(frozen=True)
class ImportSettings(LibrarySettings, BandSettings):
    pass


IMPORT_SETTINGS = ImportSettings.groups()
