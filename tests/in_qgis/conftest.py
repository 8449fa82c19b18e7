"""A real QGIS with an empty profile, in which the plugin is loaded as QGIS loads it."""

import gc
import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


def pytest_pycollect_makemodule():
    pytest.importorskip("qgis.core", reason="these tests need QGIS's Python")


@pytest.fixture(scope="session")
def plugin_folder(tmp_path_factory):
    """A folder for QGIS_PLUGINPATH that holds the checkout under the plugin's name."""
    folder = tmp_path_factory.mktemp("plugins")
    (folder / "m2pals").symlink_to(ROOT, target_is_directory=True)
    return folder


@pytest.fixture(scope="session")
def qgis_app(tmp_path_factory):
    from qgis.core import QgsApplication, QgsMapLayer
    from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper as Wrapper
    from qgis.PyQt import sip

    profile = str(tmp_path_factory.mktemp("profile"))
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile
    app = QgsApplication([], True, profile)
    app.initQgis()
    sys.path.append(str(Path(app.pkgDataPath(), "python", "plugins")))
    from processing.core.Processing import Processing

    Processing.initialize()
    yield app
    # QGIS keeps the frames of an algorithm's error, and a layer in one would crash Python's exit.
    # So would the layer that a dialog's field chooser loaded.
    for each in gc.get_objects():
        if issubclass(type(each), Wrapper) and not sip.isdeleted(each):
            sip.delete(each)
        if issubclass(type(each), QgsMapLayer) and not sip.isdeleted(each) and sip.ispyowned(each):
            sip.delete(each)
    app.exitQgis()


@pytest.fixture(scope="session")
def plugin(qgis_app, plugin_folder):
    """Afterwards, `import m2pals.processing_provider...` works."""
    sys.path.insert(0, str(plugin_folder))
    import m2pals

    loaded = m2pals.classFactory(None)
    loaded.initProcessing()
    yield loaded
    loaded.unload()


@pytest.fixture
def project(plugin):
    from qgis.core import QgsProject

    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def run(project):
    """`run("unmix", INPUT=...)` gives the results. `run.log` is the last run's log."""
    import processing
    from qgis.core import QgsProcessingFeedback

    def run_algorithm(name, *, load=False, feedback=None, **parameters):
        feedback = feedback or QgsProcessingFeedback()
        values = {
            key: str(value) if isinstance(value, Path) else value
            for key, value in parameters.items()
        }
        start = processing.runAndLoadResults if load else processing.run
        try:
            return start(name if ":" in name else f"m2pals:{name}", values, feedback=feedback)
        finally:
            run_algorithm.log = feedback.textLog()

    return run_algorithm
