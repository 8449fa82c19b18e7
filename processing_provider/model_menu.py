"""QGIS offers 'Edit Model' only for its own providers, so the ready models get an entry here.

It rests on modules of the Processing plugin that QGIS does not keep stable, so whatever fails here
only costs the entry.
"""

from __future__ import annotations

from pathlib import Path
from typing import Callable

import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsMessageLog

from .ready_models import MODEL_FILES, ReadyModel
from .resources import tr

_FILES = {f"m2pals:{path.stem}": path for path in MODEL_FILES}
_CHANGED_API = (ImportError, AttributeError, TypeError)


def add_model_menu() -> Callable[[], None] | None:
    """Returns what takes the entry away again."""
    try:
        from processing.gui.ContextAction import ContextAction
        from processing.gui.ProviderActions import ProviderContextMenuActions as Menu

        class OpenInModeler(ContextAction):
            def isEnabled(self) -> bool:
                return self.itemData.id() in _FILES

            def execute(self) -> None:
                _open_copy(_FILES[self.itemData.id()])

        action, remove = OpenInModeler(), Menu.deregisterProviderContextMenuActions
        action.name = tr("Open a Copy in the Model Designer…")
        Menu.registerProviderContextMenuActions([action])
    except _CHANGED_API as error:
        text = _by_hand(MODEL_FILES[0].parent, error)
        QgsMessageLog.logMessage(text, "M2PALS", Qgis.MessageLevel.Info)
        return None
    return lambda: remove([action])


def _open_copy(path: Path) -> None:
    try:
        from processing.modeler.ModelerDialog import ModelerDialog

        dialog = ModelerDialog.create(ReadyModel(path).editable_copy())
        saved_models = QgsApplication.processingRegistry().providerById("model")
        # Later releases of QGIS 4 have no such signal.
        if saved_models and hasattr(dialog, "update_model"):
            dialog.update_model.connect(saved_models.refreshAlgorithms)
        dialog.show()
    except _CHANGED_API as error:
        qgis.utils.iface.messageBar().pushWarning("M2PALS", _by_hand(path, error))


def _by_hand(path: Path, error: Exception) -> str:
    return tr(
        "This QGIS does not let the plugin open the Model Designer ({reason}). Open it from the "
        "Processing menu, choose Open Model, and save a copy of the model from '{path}'."
    ).format(reason=error, path=path)
