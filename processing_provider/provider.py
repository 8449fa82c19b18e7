"""The Processing provider."""

from __future__ import annotations

import inspect
import pkgutil
from collections.abc import Iterator

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..m2pals_qgis.geo.protocol import VECTOR_DRIVERS
from ..m2pals_qgis.version import __version__
from . import algorithms
from .algorithm import Algorithm
from .ready_models import MODEL_FILES, ReadyModel
from .resources import icon_path, tr

_RASTER_EXTENSIONS = ("tif", "tiff")


def _algorithm_classes() -> Iterator[type[Algorithm]]:
    """Each module of `algorithms` holds one class that gives itself a name, or a shared base."""
    for entry in pkgutil.iter_modules(algorithms.__path__):
        # QGIS watches __import__ to know what to forget at a reload, and misses importlib.
        module = __import__(f"{algorithms.__name__}.{entry.name}", fromlist=["__name__"])
        for _, member in inspect.getmembers(module, inspect.isclass):
            is_own = member.__module__ == module.__name__
            if is_own and issubclass(member, Algorithm) and "name" in vars(member):
                yield member


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "m2pals"

    def name(self) -> str:
        return "M2PALS"

    def longName(self) -> str:
        return tr("M2PALS spectral unmixing")

    def versionInfo(self) -> str:
        return __version__

    def icon(self) -> QIcon:
        return QIcon(icon_path())

    def svgIconPath(self) -> str:
        return icon_path()

    def loadAlgorithms(self) -> None:
        for algorithm in _algorithm_classes():
            self.addAlgorithm(algorithm())
        # A model looks its steps up in the registry, so the plugin refreshes once it is there.
        if QgsApplication.processingRegistry().providerById(self.id()):
            for path in MODEL_FILES:
                self.addAlgorithm(ReadyModel(path))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(_RASTER_EXTENSIONS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks instead."""
        return [("GTiff", extension) for extension in _RASTER_EXTENSIONS]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return [suffix[1:] for suffix in VECTOR_DRIVERS]

    def supportsNonFileBasedOutput(self) -> bool:
        return False
