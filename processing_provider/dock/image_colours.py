"""The menu that shows the image in true colour, in infrared or as principal components."""

from __future__ import annotations

import html
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsRasterLayer
from qgis.PyQt.QtWidgets import QMenu

from ..loading import RESULT
from ..resources import tr
from ..styles import style_composite

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.looking import Components, Composite
    from .panel import Panel

_COMPONENTS_OF, _IMAGE_SOURCE = "m2pals/components_of", "m2pals/image_source"


class ImageColours(QMenu):
    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._panel = panel
        for preset, title in _titles().items():
            self.addAction(title).triggered.connect(panel.action(partial(self._compose, preset)))
        self.addAction(tr("Principal components")).triggered.connect(panel.action(self._decompose))

    def follow_moved_images(self) -> None:
        """The components name their image by its whole path, which changes with the project's."""
        project = self._panel.project
        for layer in project.mapLayers().values():
            image, then = (layer.customProperty(key) for key in (_COMPONENTS_OF, _IMAGE_SOURCE))
            if image and (image := project.mapLayer(image)) is not None and image.source() != then:
                with suppress(OSError):
                    file = Path(layer.source())
                    text = file.read_text(encoding="utf-8")
                    text = text.replace(html.escape(then), html.escape(image.source()))
                    file.write_text(text, encoding="utf-8")
                    layer.setCustomProperty(_IMAGE_SOURCE, image.source())
                    layer.reload()

    def _compose(self, preset: str) -> None:
        done = partial(self._show_composite, _titles()[preset])
        self._panel.looking.submit(done, lambda looking, scene: looking.composite(scene, preset))

    def _show_composite(self, title: str, composite: Composite) -> None:
        image = self._panel.inputs.image.currentLayer()
        self._remove_components(image)
        style_composite(image, composite.bands, composite.limits)
        image.triggerRepaint()
        bands = ", ".join(map(str, composite.bands))
        if composite.wavelengths:
            bands += " ({:.0f}, {:.0f}, {:.0f} nm)".format(*composite.wavelengths)
        text = tr("{title}: bands {bands} as red, green and blue.")
        if not composite.is_as_asked:
            text = tr("{title} needs wavelengths that the image lacks. It shows bands {bands}.")
        self._panel.status.add_remark(text.format(title=title, bands=bands))

    def _decompose(self) -> None:
        self._panel.looking.submit(
            self._show_components, lambda looking, scene: looking.components(scene)
        )

    def _show_components(self, components: Components) -> None:
        """As a layer just above the image. Its file travels inside the project."""
        image, project = self._panel.inputs.image.currentLayer(), self._panel.project
        self._remove_components(image)
        path = project.createAttachedFile("components.vrt")
        Path(path).write_text(components.vrt, encoding="utf-8")
        layer = QgsRasterLayer(path, tr("Components of {image}").format(image=image.name()))
        layer.setCustomProperty(RESULT, True)
        layer.setCustomProperty(_COMPONENTS_OF, image.id())
        layer.setCustomProperty(_IMAGE_SOURCE, image.source())
        layer.setCrs(image.crs())
        style_composite(layer, [1, 2, 3], components.limits)
        node = project.layerTreeRoot().findLayer(image.id()) or project.layerTreeRoot()
        group = node.parent() or node
        at = group.children().index(node) if node.parent() else 0
        group.insertLayer(at, project.addMapLayer(layer, False)).setExpanded(False)
        text = tr(
            "Components 1 to 3 of {count} bands in red, green and blue: {shares} of the variance."
        )
        shares = ", ".join(f"{100 * share:.1f} %" for share in components.shares)
        self._panel.status.add_remark(text.format(count=components.band_count, shares=shares))

    def _remove_components(self, image: QgsRasterLayer) -> None:
        for layer in list(self._panel.project.mapLayers().values()):
            if layer.customProperty(_COMPONENTS_OF) == image.id():
                self._panel.project.removeMapLayer(layer.id())
        self._panel.canvas.refresh()


def _titles() -> dict[str, str]:
    return {
        "true": tr("True colour"),
        "infrared": tr("Colour infrared"),
        "shortwave": tr("Shortwave infrared"),
    }
