"""QGIS offers 'Edit Model' only for its own providers, so the ready models get an entry here."""

from __future__ import annotations

from typing import Callable

from processing.gui.ContextAction import ContextAction
from processing.gui.ProviderActions import ProviderContextMenuActions
from qgis.core import QgsApplication

from .extras import optional
from .ready_models import MODEL_FILES, ReadyModel
from .resources import tr

_FILES = {f"m2pals:{path.stem}": path for path in MODEL_FILES}


class OpenInModeler(ContextAction):
    def __init__(self) -> None:
        super().__init__()
        self.name = tr("Open a Copy in the Model Designer…")

    def isEnabled(self) -> bool:
        return self.itemData.id() in _FILES

    def execute(self) -> None:
        with optional(tr("Opening a copy of a ready model")):
            from processing.modeler.ModelerDialog import ModelerDialog

            dialog = ModelerDialog.create(ReadyModel(_FILES[self.itemData.id()]).editable_copy())
            saved_models = QgsApplication.processingRegistry().providerById("model")
            # Later releases of QGIS 4 have no such signal.
            if saved_models and hasattr(dialog, "update_model"):
                dialog.update_model.connect(saved_models.refreshAlgorithms)
            dialog.show()


def add_model_menu() -> Callable[[], None]:
    """Returns what takes the entry away again."""
    actions = [OpenInModeler()]
    ProviderContextMenuActions.registerProviderContextMenuActions(actions)
    return lambda: ProviderContextMenuActions.deregisterProviderContextMenuActions(actions)
