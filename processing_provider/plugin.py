"""What QGIS starts and stops."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsApplication

from .extras import optional
from .provider import Provider
from .resources import install_translator, tr

if TYPE_CHECKING:
    from .dock.window import WindowParts


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.window: WindowParts | None = None
        self._remove_model_menu: Callable[[], None] | None = None
        self._translator = install_translator()

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            self.provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()
        # Imported here, since qgis_process has no window.
        with optional(tr("The panel")):
            from .dock.window import WindowParts

            self.window = WindowParts(self.iface)
        with optional(tr("Opening a copy of a ready model")):
            from .model_menu import add_model_menu

            self._remove_model_menu = add_model_menu()

    def unload(self) -> None:
        if self._remove_model_menu is not None:
            self._remove_model_menu()
            self._remove_model_menu = None
        if self.window is not None:
            self.window.remove()
            self.window = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
        if self._translator is not None:
            QgsApplication.removeTranslator(self._translator)
            self._translator = None
