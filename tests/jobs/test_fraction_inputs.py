"""Assess, Zonal and Change on mosaics, and on fractions that are stored as whole numbers."""

import numpy as np
import pytest
from support.files import CRS, TRANSFORM, areas_layer, box, read_raster
from support.fraction_maps import MATERIALS, random_fractions, rescaled, write_fractions

from m2pals_qgis import M2palsError, assess, fraction_change, zonal_fractions

VALUES = random_fractions()
ZONE = areas_layer((box(0, 0, 12, 18), {}))


def write_vrt(path, tiles, order=(1, 2, 3), band="", data_type="Float32"):
    """`tiles` are (file, first column, width). Like gdalbuildvrt's, its bands have no names."""
    sources = [
        "".join(
            f'<SimpleSource><SourceFilename relativeToVRT="1">{file}</SourceFilename>'
            f"<SourceBand>{number}</SourceBand>"
            f'<SrcRect xOff="0" yOff="0" xSize="{width}" ySize="12"/>'
            f'<DstRect xOff="{left}" yOff="0" xSize="{width}" ySize="12"/></SimpleSource>'
            for file, left, width in tiles
        )
        for number in order
    ]
    bands = "".join(
        f'<VRTRasterBand dataType="{data_type}">{band}{each}</VRTRasterBand>' for each in sources
    )
    grid = f"<SRS>{CRS}</SRS><GeoTransform>{','.join(map(str, TRANSFORM))}</GeoTransform>"
    path.write_text(f'<VRTDataset rasterXSize="18" rasterYSize="12">{grid}{bands}</VRTDataset>')
    return path


def mosaic(folder, names=MATERIALS):
    write_fractions(folder / "west.tif", VALUES[..., :9])
    write_fractions(folder / "east.tif", VALUES[..., 9:], names, transform=rescaled(1, 90))
    return write_vrt(folder / "all.vrt", [("west.tif", 0, 9), ("east.tif", 9, 9)])


def test_a_mosaic_keeps_its_materials(tmp_path):
    mosaic(tmp_path)
    turned = write_vrt(tmp_path / "turned.vrt", [("all.vrt", 0, 18)], (3, 1, 2))
    result = assess(turned, write_fractions(tmp_path / "truth.tif", VALUES), tmp_path / "out")
    assert list(result.by_material) == ["roof", "tree", "soil"] and result.overall.mae == 0
    row = zonal_fractions(turned, ZONE, tmp_path / "out").rows[0]
    assert row["roof_share"] == pytest.approx(VALUES[2].mean(), abs=1e-5)


def test_tiles_with_other_materials_are_refused(tmp_path):
    with pytest.raises(M2palsError, match=r"'tree' in west\.tif, but 'roof' in east\.tif"):
        zonal_fractions(mosaic(tmp_path, MATERIALS[::-1]), ZONE, tmp_path / "out")


@pytest.mark.parametrize(
    ("dtype", "gdal_type", "scale", "offset", "nodata"),
    [("int16", "Int16", 1e-4, 0, -32768), ("uint8", "Byte", 0.005, -0.1, 255)],
)
def test_whole_numbers_with_a_declared_scale(tmp_path, dtype, gdal_type, scale, offset, nodata):
    stored = ((VALUES - offset) / scale).round().astype(dtype)
    stored[:, 0] = nodata
    write_fractions(tmp_path / "stored.tif", stored, nodata=nodata)
    band = f"<NoDataValue>{nodata}</NoDataValue><Offset>{offset}</Offset><Scale>{scale}</Scale>"
    whole = write_vrt(
        tmp_path / "whole.vrt", [("stored.tif", 0, 18)], band=band, data_type=gdal_type
    )
    floats, out = write_fractions(tmp_path / "floats.tif", VALUES), tmp_path / "out"
    for pair in ((whole, floats), (floats, whole)):
        overall = assess(*pair, out).overall
        assert overall.n == 3 * 11 * 18 and overall.mae < scale / 2
        change = read_raster(fraction_change(*pair, out)["change"])[0]
        assert np.isnan(change[:, 0]).all() and np.abs(change[:, 1:]).max() < 0.51 * scale
    row = zonal_fractions(whole, ZONE, out).rows[0]
    assert row["soil_share"] == pytest.approx(VALUES[1, 1:].mean(), abs=scale)
