"""Windows, parts and the quick ways of reading, beside plain references."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from support.files import write_raster
from support.passes import TILED, use_small_windows

from m2pals_qgis.core.errors import UnreadableFileError
from m2pals_qgis.geo.backend import backend
from m2pals_qgis.geo.grid import Window
from m2pals_qgis.geo.handles import Handles
from m2pals_qgis.geo.image import Image
from m2pals_qgis.geo.nodata import MissingValues
from m2pals_qgis.geo.parts import map_parts, plan_cutting
from m2pals_qgis.geo.sampling import sample_pixels
from m2pals_qgis.geo.tiff_blocks import tiff_blocks

CUBE = np.arange(1, 3 * 50 * 70 + 1, dtype=np.int16).reshape(3, 50, 70)


@pytest.fixture
def image_of(tmp_path):
    opened = []

    def make(cube, extent=None, **options):
        path = write_raster(tmp_path / f"{len(opened)}.tif", cube, **options)
        opened.append(Handles(backend().open_raster(path)))
        return Image(opened[-1], range(len(cube)), extent or opened[-1].first.grid.window)

    yield make
    for handles in opened:
        handles.close()


@pytest.mark.parametrize("halo", [0, 1, 2])
@pytest.mark.parametrize("options", [TILED, {"BLOCKYSIZE": "3"}])
def test_parts_cover_the_extent_once_and_carry_their_halo(image_of, monkeypatch, options, halo):
    use_small_windows(monkeypatch, part=90)
    extent = Window(3, 5, 44, 61)
    image, covered = image_of(CUBE, extent, **options), np.zeros((50, 70), int)
    parts = list(map_parts(image, lambda part: part, plan_cutting(image, halo=halo)))
    assert len(parts) > 4
    for part in parts:
        covered[part.inner.slices] += 1
        assert part.window == part.inner.padded(halo).overlap(extent)
        np.testing.assert_array_equal(part.stored, CUBE[(slice(None), *part.window.slices)])
    assert (covered[extent.slices] == 1).all() and covered.sum() == extent.size


def test_the_sample_of_a_wide_image_is_even_and_ignores_the_layout(image_of):
    cube = np.random.default_rng(0).integers(1, 200, (2, 130, 9000), np.uint8)
    layouts = {}, {"TILED": "YES", "COMPRESS": "DEFLATE"}
    first, second = (
        sample_pixels(image_of(cube, **each), 5000, lambda _: None) for each in layouts
    )
    np.testing.assert_array_equal(first[0], second[0])
    np.testing.assert_array_equal(first[1], cube[:, first[0][:, 0], first[0][:, 1]])
    counts = np.histogram(first[0][:, 1], 10, (0, 9000))[0]
    assert counts.sum() == 5000 and counts.min() > 400


@pytest.mark.parametrize("options", [{}, TILED, {"BIGTIFF": "YES", "ENDIANNESS": "BIG"}])
def test_a_tiff_is_whole_only_with_its_last_byte(tmp_path, options):
    path = tmp_path / "a.tif"
    write_raster(path, CUBE, **options)
    whole = path.read_bytes()
    assert tiff_blocks(str(path))
    for length in (0, 9, 40, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        assert not tiff_blocks(str(path))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("int16", {"COMPRESS": "LZW", "PREDICTOR": "2", "ENDIANNESS": "BIG"}),
        ("uint16", {"COMPRESS": "DEFLATE", "INTERLEAVE": "BAND", "BLOCKYSIZE": "32"}),
        ("uint8", {"COMPRESS": "DEFLATE", "PREDICTOR": "2", "BIGTIFF": "YES"}),
        ("float32", {"COMPRESS": "DEFLATE", "PREDICTOR": "3", "BLOCKYSIZE": "32"}),
        ("float32", {"COMPRESS": "LZW", "PREDICTOR": "2"}),
        ("float64", {"COMPRESS": "LZW", "PREDICTOR": "3", "INTERLEAVE": "BAND"}),
    ],
)
def test_huge_strips_are_read_from_a_plain_copy(image_of, monkeypatch, dtype, options):
    monkeypatch.setattr("m2pals_qgis.geo.huge_strips.HUGE_BYTES", 100)
    monkeypatch.setattr("m2pals_qgis.geo.huge_strips._STEP", 1000)
    cube = np.random.default_rng(2).uniform(1, 250 if "8" in dtype else 3e4, CUBE.shape)
    cube = cube.astype(dtype)
    image = image_of(cube, **{"BLOCKYSIZE": "50", "INTERLEAVE": "PIXEL", **options})
    assert image.handles.prepare() != image.dataset.path
    np.testing.assert_array_equal(image.read(image.extent).values, cube)
    np.testing.assert_array_equal(image.read(Window(7, 9, 30, 11)).values, cube[:, 7:37, 9:20])


def test_a_damaged_huge_strip_is_reported_under_its_own_name(image_of, monkeypatch):
    monkeypatch.setattr("m2pals_qgis.geo.huge_strips.HUGE_BYTES", 100)
    image = image_of(CUBE, BLOCKYSIZE="50", COMPRESS="DEFLATE")
    with open(image.dataset.path, "r+b") as file:
        file.seek(tiff_blocks(image.dataset.path).offsets[0])
        file.write(bytes(40))
    with pytest.raises(UnreadableFileError, match=r"0\.tif"):
        image.read(image.extent)


def test_a_window_covers_few_of_a_mosaic_s_many_files(tmp_path):
    write_raster(tmp_path / "tile.tif", CUBE[:1, :5, :7])
    sources = ""
    for row, col in np.ndindex(10, 10):
        shutil.copy(tmp_path / "tile.tif", tmp_path / f"{row}&{col}.tif")
        sources += (
            f'<SimpleSource><SourceFilename relativeToVRT="1">{row}&amp;{col}.tif</SourceFilename>'
            '<SrcRect xOff="0" yOff="0" xSize="7" ySize="5"/>'
            f'<DstRect xOff="{7 * col}" yOff="{5 * row}" xSize="7" ySize="5"/></SimpleSource>'
        )
    (tmp_path / "all.vrt").write_text(
        '<VRTDataset rasterXSize="70" rasterYSize="50">'
        f'<VRTRasterBand dataType="Int16" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )
    with closing(Handles(str(tmp_path / "all.vrt"))) as handles:
        image = Image(handles, [0], handles.first.grid.window)
        assert plan_cutting(image).window_shape == (15, 28)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "float32"])
@pytest.mark.parametrize("share", [0.002, 0.5])
def test_the_shortcuts_for_missing_values_agree_with_a_look_at_every_value(dtype, share):
    random = np.random.default_rng(1)
    odd = {
        "uint8": [0, 7, 255],
        "int16": [0, -3, 7, -9999, -32768, 32767, -5, -8],
        "uint16": [0, 7, 65535],
        "float32": [0, -3, 7, -9999, np.nan, np.inf, -3e38],
    }[dtype]
    for nodata in ([None] * 4, [7] * 4, [7, None, 0, 7]):
        for values in (odd, odd[:1], odd[:2]):
            stored = random.integers(10, 200, (4, 3000)).astype(dtype)
            flat, single = random.random(3000) < share, random.random(stored.shape) < share / 4
            stored[:, flat] = random.choice(values, flat.sum())
            stored[single] = random.choice(values, single.sum())
            quick, plain = (MissingValues(stored.dtype, nodata) for _ in range(2))
            gaps = quick.find(stored)
            flags = np.tile(gaps.blank, (4, 1))
            flags[:, gaps.pixels] = gaps.flags
            np.testing.assert_array_equal(flags, plain._flags(stored))
            assert quick.fills_seen == plain.fills_seen
