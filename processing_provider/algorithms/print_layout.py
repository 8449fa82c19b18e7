"""m2pals:printlayout"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputString,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
)

from ...m2pals_qgis.core.errors import OutputError, UnusableDataError
from ...m2pals_qgis.feedback import Feedback
from ...m2pals_qgis.writing.colour_view import colour_view_path, view_colours, write_colour_view
from ...m2pals_qgis.writing.colours import material_colours
from ..algorithm import Algorithm
from ..layer_colours import project_colours
from ..layer_tree import unused_name
from ..loading import RESULT
from ..mixture_key import mixture_key
from ..open_layers import layers_on
from ..parameters import INPUT, add, add_fractions_layer
from ..printing.facts import assessed_errors, plot_errors, record_of, table_of
from ..printing.figures import accuracy_figure, spectra_figure
from ..printing.page import Section, export, new_layout
from ..resources import tr
from ..unmixing_layers import MOST_MIXED, RUN_FILES, style_mixture
from ..values import Values

TITLE = "TITLE"
ASSESSMENT = "ASSESSMENT"
ENDMEMBERS = "ENDMEMBERS"
OUTPUT = "OUTPUT"
LAYOUT = "LAYOUT"


class PrintLayout(Algorithm):
    def name(self) -> str:
        return "printlayout"

    def displayName(self) -> str:
        return tr("Create print layout")

    def shortHelpString(self) -> str:
        return tr(
            "Adds an A4 layout to the project: the fractions in mixed colours, a key to the "
            "mixtures, the endmembers' spectra and the accuracy. Change it like any other layout, "
            "under Project > Layouts.\n"
            "The accuracy comes from a table of 'Assess fractions', or else from the run's plots. "
            "Without either, the page says that the map was not checked.\n"
            "Example: run 'Unmix' and 'Assess fractions', then choose the fractions and the table "
            "of errors here."
        )

    def flags(self) -> Any:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        add_fractions_layer(self, INPUT, tr("Fractions"))
        self.addParameter(QgsProcessingParameterString(TITLE, tr("Title"), optional=True))
        add(
            self,
            QgsProcessingParameterFile(ASSESSMENT, tr("Errors by material"), optional=True),
            tr("The table that 'Assess fractions' wrote for these fractions."),
        )
        add(
            self,
            QgsProcessingParameterFile(ENDMEMBERS, tr("Endmember table"), optional=True),
            tr("By default, that of the run which made the fractions."),
        )
        formats = tr("PDF (*.pdf);;PNG (*.png)")
        self.addParameter(
            QgsProcessingParameterFileDestination(OUTPUT, tr("Page"), formats, None, True, False)
        )
        self.addOutput(QgsProcessingOutputString(LAYOUT, tr("Name of the layout")))

    def read_inputs(self, values: Values) -> None:
        self._fractions, self._out = values.raster(INPUT), values.destination(OUTPUT)
        self._title = values.text(TITLE) or tr("Fractional cover")
        self._assessment, self._table = values.text(ASSESSMENT), values.text(ENDMEMBERS)
        self._project = values.context.project()
        if self._out and not self._out.lower().endswith((".pdf", ".png")):
            raise OutputError(tr("Give a file that ends in .pdf or .png."), settings=["output"])
        if not self._out and self._project is None:
            raise OutputError(
                tr("There is no project to keep the layout. Give a file to print it to."),
                settings=["output"],
            )

    def run_job(self, feedback: Feedback) -> dict[str, Any]:
        from ...m2pals_qgis.geo.staging import staged

        project = QgsProject() if self._project is None else self._project
        with staged({"page": self._out} if self._out else {}) as staging:
            colours = self._colours(project, feedback)
            sections = self._sections(project, colours, feedback)
            layer = _mixture_layer(project, self._fractions, colours)
            if self._project is None:
                project.setCrs(layer.crs(), True)
            layout = new_layout(project, self._title, layer, sections)
            if self._out:
                export(layout, staging["page"])
        manager = project.layoutManager()
        self._layout = unused_name(self._title, manager.layoutByName)
        layout.setName(self._layout)
        manager.addLayout(layout)
        return {LAYOUT: self._layout, **({OUTPUT: self._out} if self._out else {})}

    def _colours(self, project: QgsProject, feedback: Feedback) -> dict[str, str]:
        from ...m2pals_qgis.assessment.fraction_raster import open_fractions

        with open_fractions(self._fractions, feedback) as raster:
            materials = list(raster.names)
        if len(materials) > MOST_MIXED:
            raise UnusableDataError(
                tr(
                    "'{path}' has {count} bands, and a page can show {most} materials. Give the "
                    "fractions of a run."
                ).format(path=self._fractions, count=len(materials), most=MOST_MIXED)
            )
        known = view_colours(self._fractions) or project_colours(project)
        return material_colours(materials, known)

    def _sections(
        self, project: QgsProject, colours: dict[str, str], feedback: Feedback
    ) -> list[Section]:
        from ...m2pals_qgis.spectra.readers import read_library

        marks = (each.customProperty(RUN_FILES) for each in layers_on(project, [self._fractions]))
        files = json.loads(next(filter(None, marks), "{}"))
        record = record_of(self._fractions, list(colours), files.get("run", ""))
        table = self._table or table_of(self._fractions, record)
        if not table and os.path.isfile(files.get("endmembers", "")):
            table = files["endmembers"]
        sections = [Section("key", tr("Key"), mixture_key(colours))]
        spectra = table and spectra_figure(read_library(table, feedback=feedback), colours)
        if spectra:
            sections.append(Section("spectra", tr("Endmember spectra"), spectra))
        else:
            feedback.warn(tr("The page has no spectra. Give these fractions' endmember table."))
        if self._assessment:
            errors = assessed_errors(self._assessment, list(colours))
            note = tr("In percentage points of cover, against a reference.")
        else:
            errors = plot_errors(record)
            note = tr("In percentage points of cover, cross-validated on plots of known cover.")
        if not errors:
            unchecked = tr("This map has not been checked against a reference.")
            return [*sections, Section("accuracy", tr("Accuracy"), None, unchecked)]
        return [*sections, Section("accuracy", tr("Accuracy"), accuracy_figure(errors), note)]

    def style_results(self, context: QgsProcessingContext) -> None:
        if qgis.utils.iface is not None and not (self._out or self.in_batch):
            layout = self._project.layoutManager().layoutByName(self._layout)
            qgis.utils.iface.openLayoutDesigner(layout)


def _mixture_layer(project: QgsProject, fractions: str, colours: dict[str, str]) -> QgsRasterLayer:
    """The project's layer of the colour view. A mosaic or an older run gets its view here."""
    path = colour_view_path(fractions)
    if list(view_colours(fractions).items()) != list(colours.items()):
        if path.exists() or not os.access(path.parent, os.W_OK):
            path = Path(QgsProcessingUtils.generateTempFilename(path.name))
        write_colour_view(os.path.abspath(fractions), colours, path.absolute())
    if earlier := layers_on(project, [path]):
        return earlier[0]
    layer = QgsRasterLayer(str(path), tr("Fractions in colour"))
    layer.setCustomProperty(RESULT, True)
    style_mixture(layer, colours)
    return project.addMapLayer(layer)
