"""The pages in a real browser."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from support.files import Mixture, areas_layer, read_raster
from support.pages import MARKUP_NAME, Page

from m2pals_qgis import unmix
from m2pals_qgis.jobs.assess import assess

COLOURS = {"tree": "#11aa22", MARKUP_NAME: "#bb11cc", "roof": "#2211dd"}


def show(page, folder):
    """The document as Chromium built it, and its picture as (3, rows, columns)."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    (folder / "profile").mkdir(parents=True)
    command = [
        browser,
        "--headless",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        "--disable-background-networking",
        "--disable-gpu",
        "--force-color-profile=srgb",
        f"--user-data-dir={folder / 'profile'}",
        "--window-size=1100,1400",
        f"--screenshot={folder / 'page.png'}",
        "--dump-dom",
        page.as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, timeout=120, check=True)
    (folder / "built.html").write_bytes(done.stdout)
    return Page(folder / "built.html"), read_raster(folder / "page.png")[0][:3]


def area_of(colour, picture):
    wanted = np.array(list(bytes.fromhex(colour[1:])))[:, None, None]
    return np.count_nonzero(np.abs(picture - wanted).max(axis=0) <= 4)


def test_chromium_draws_the_maps_and_shows_names_as_text(tmp_path):
    mixture = Mixture()
    features = [
        (shape, {"material": name}) for (shape, _), name in zip(mixture.features(), COLOURS)
    ]
    pure = np.repeat(mixture.endmembers.T, 6, axis=1)[:, None].repeat(12, axis=1)
    image = mixture.write(tmp_path, pure.astype(np.float32))
    files = unmix(image, tmp_path, areas=areas_layer(*features), colours=COLOURS).files
    checked = assess(files["fractions"], areas_layer(*features), tmp_path, colours=COLOURS).files

    # A third of two maps is far more than the swatches and lines, which need no PNG.
    for page, least in ((files["report"], 25_000), (checked["report"], 100)):
        built, picture = show(page, tmp_path / page.stem)
        assert MARKUP_NAME in built.text
        assert "script" not in [tag for tag, _ in built.elements]
        assert min(area_of(colour, picture) for colour in COLOURS.values()) > least
