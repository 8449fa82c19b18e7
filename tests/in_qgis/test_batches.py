"""QGIS's own batch dialog, with little more than the folder filled in."""

import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsProxyProgressTask
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QTextEdit
from support.files import Mixture, write_areas


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        loop = QEventLoop()
        QTimer.singleShot(20, loop.quit)
        loop.exec()
    raise TimeoutError


@pytest.fixture
def batch(project):
    """`batch(name, rows)` runs them with 'Load layers on completion', and gives the log."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    dialogs = []

    def run_batch(name, rows):
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"m2pals:{name}")
        dialog = BatchAlgorithmDialog(algorithm)
        dialogs.append(dialog)
        dialog.show()  # QGIS deletes a hidden one once it has finished
        panel, context = dialog.mainWidget(), QgsProcessingContext()
        panel.checkLoadLayersOnCompletion.setChecked(True)
        while panel.batchRowCount() < len(rows):
            panel.addRow()
        for row, values in enumerate(rows):
            for name, value in values.items():
                cell = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column[name])
                if algorithm.parameterDefinition(name).isDestination():
                    cell.setValue(value)
                else:
                    wrapper = panel.wrappers[row][panel.parameter_to_column[name]]
                    wrapper.setParameterValue(value, context)
        dialog.runAlgorithm()
        log = dialog.findChild(QTextEdit, "txtLog")
        wait_for(lambda: "Batch execution completed" in log.toPlainText())
        return log.toPlainText()

    yield run_batch
    # In QGIS 3.22 the batch's task outlasts the batch, and QGIS cannot exit before it ends.
    for dialog in dialogs:
        sip.delete(dialog)
    for task in QgsApplication.taskManager().activeTasks():
        if isinstance(task, QgsProxyProgressTask):
            task.finalize(True)
    wait_for(lambda: not QgsApplication.taskManager().countActiveTasks())


def tiles(folder, count):
    for number in range(count):
        (folder / f"tile{number}").mkdir()
        yield Mixture(seed=number).write(folder / f"tile{number}"), folder / f"out{number}"


def test_a_batch_loads_each_scenes_fractions_once_and_reports_no_error(batch, project, tmp_path):
    areas = write_areas(tmp_path / "areas.gpkg", Mixture().areas())
    rows = [
        {"INPUT": image, "AREAS": areas, "FOLDER": str(out)} for image, out in tiles(tmp_path, 2)
    ]
    rows[1]["RMSE"] = str(tmp_path / "residual.tif")
    for _ in range(2):
        log = batch("unmix", rows)
        assert log.count("correctly executed") == 2, log
        assert "not correctly generated" not in log
        groups = project.layerTreeRoot().children()
        shown = [[node.isVisible() for node in group.children()] for group in groups]
        assert shown == [[True, False, False], [True, False]] and project.count() == 5
    assert all((tmp_path / "out0" / file).is_file() for file in ("rmse.tif", "report.html"))


def test_a_model_with_blank_outputs_reports_no_error(batch, project, tmp_path):
    from processing.core.ProcessingResults import resultsList

    ((image, out),) = tiles(tmp_path, 1)
    areas = write_areas(tmp_path / "areas.gpkg", Mixture().areas())
    outputs = {"unmix:FRACTIONS": f"{out}.tif", "unmix:REPORT": f"{out}.html"}
    log = batch("manual", [{"INPUT": image, "AREAS": areas, **outputs}])
    # The Results Viewer raises on an entry without a time, which is what a batch gives a page.
    assert all(each.timestamp for each in resultsList.getResults())
    assert (tmp_path / "out0.html").is_file()
    assert "correctly executed" in log and "not correctly generated" not in log, log
    assert project.mapLayersByName("Fractions in colour")
