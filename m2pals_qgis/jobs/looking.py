"""Ways to look at a scene before anything is drawn on it."""

from __future__ import annotations

import html
from typing import NamedTuple

import numpy as np

from ..core.errors import UnusableDataError
from ..core.likeness import like_pixels
from ..geo.grid import Grid, Window
from ..inputs.scene import Scene

# For red, green and blue: the wavelength to aim at, and how far off a band may be, in nanometres.
_PRESETS = {
    "true": ((640, 60), (550, 45), (470, 45)),
    "infrared": ((850, 110), (650, 60), (550, 45)),
    "shortwave": ((2200, 150), (850, 110), (650, 60)),
}
_COMPONENT_BANDS = 24
_GROWTH_RADIUS = 25


class Composite(NamedTuple):
    """The bands to show as red, green and blue, from 1, and the low and high value of each.

    `wavelengths` are theirs, if known. `is_as_asked` is False where the image lacks such bands.
    """

    bands: list[int]
    limits: list[list[float]]
    wavelengths: list[float] | None
    is_as_asked: bool


class Components(NamedTuple):
    """A VRT of the first three principal components, their limits and their shares of variance."""

    vrt: str
    limits: list[list[float]]
    shares: list[float]
    band_count: int


def composite(scene: Scene, preset: str) -> Composite:
    """`preset` is true, infrared or shortwave. Failing that, bands spread over the spectrum."""
    used, wavelengths = np.array(scene.image.bands), scene.bands.wavelengths
    bands, is_as_asked = used[[int(len(used) * share) for share in (0.8, 0.4, 0.1)]], False
    if wavelengths is not None:
        aims, tolerances = np.array(_PRESETS[preset]).T
        distances = np.abs(wavelengths[used, None] - aims)
        nearest = used[distances.argmin(axis=0)]
        if len(set(nearest)) == 3 and (distances.min(axis=0) <= tolerances).all():
            bands, is_as_asked = nearest, True
    # QGIS applies GDAL's scale and offset, but not a header's reflectance scale.
    limits = _limits(scene.sample[:, bands] * scene.image.divisor)
    shown = None if wavelengths is None else wavelengths[bands].tolist()
    return Composite((bands + 1).tolist(), limits, shown, is_as_asked)


def components(scene: Scene) -> Components:
    """Of evenly spaced bands, which keeps drawing quick. The VRT's nodata is 0."""
    image, described = scene.image, scene.image.dataset.bands
    if len(image.bands) < 3:
        raise UnusableDataError("Components need three bands or more. Use Open image to join some.")
    chosen = np.unique(np.linspace(0, len(image.bands) - 1, _COMPONENT_BANDS).round().astype(int))
    bands, values = np.array(image.bands)[chosen], scene.pixels[:, chosen] * image.divisor
    variances, axes = np.linalg.eigh(np.cov(values.T, bias=True))
    axes = axes[:, :-4:-1]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(3)])
    # The VRT adds up stored values.
    scales, offsets = np.array([(described[at].scale, described[at].offset) for at in bands]).T
    layers = ""
    for number, weights in enumerate((axes * scales[:, None]).T, 1):
        layers += (
            f'<VRTRasterBand dataType="Float32" band="{number}" subClass="VRTDerivedRasterBand">'
            f"<Description>component {number}</Description><NoDataValue>0</NoDataValue>"
            "<PixelFunctionType>sum</PixelFunctionType>"
            + "".join(_source(scene, band, weight) for band, weight in zip(bands, weights))
            + "</VRTRasterBand>"
        )
    grid = image.grid
    terms = ",".join(str(float(each)) for each in grid.transform or ())
    vrt = (
        f'<VRTDataset rasterXSize="{grid.width}" rasterYSize="{grid.height}">'
        + (f"<SRS>{html.escape(grid.crs)}</SRS>" if grid.crs else "")
        + (f"<GeoTransform>{terms}</GeoTransform>" if terms else "")
        + f"{layers}</VRTDataset>"
    )
    shares = variances[:-4:-1] / (variances.sum() or 1)
    return Components(vrt, _limits((values - offsets) @ axes), shares.tolist(), len(bands))


def _source(scene: Scene, band: int, weight: float) -> str:
    dataset = scene.image.dataset
    nodata = dataset.bands[band].nodata
    return (
        f"<ComplexSource><SourceFilename>{html.escape(dataset.path)}</SourceFilename>"
        f"<SourceBand>{band + 1}</SourceBand><ScaleRatio>{float(weight)}</ScaleRatio>"
        + ("" if nodata is None else f"<NODATA>{float(nodata)}</NODATA>")
        + "</ComplexSource>"
    )


def _limits(values: np.ndarray) -> list[list[float]]:
    return np.nanpercentile(values, (2, 98), axis=0).T.tolist()


def pixel_at(scene: Scene, x: float, y: float) -> Window | None:
    """The pixel under a point in the raster's CRS, if there is one."""
    grid = scene.image.grid
    col, row = grid.to_pixels(np.array([[x, y]]))[0]
    is_inside = 0 <= row < grid.height and 0 <= col < grid.width
    return Window(int(row), int(col), 1, 1) if is_inside else None


def patch_at(scene: Scene, x: float, y: float) -> tuple[Grid, list[Window]]:
    """The like pixels around a point, as runs along rows. There are none on nodata."""
    grid, pixel = scene.image.grid, pixel_at(scene, x, y)
    window = pixel and pixel.padded(_GROWTH_RADIUS).overlap(grid.window)
    if not (pixel and window):
        return grid, []
    values = np.moveaxis(scene.image.read(window).values, 0, 2)
    inside = like_pixels(values, pixel.relative_to(window)[:2], scene.pixels)
    steps = np.diff(inside.astype(int), prepend=0, append=0)
    runs = zip(np.argwhere(steps > 0).tolist(), np.argwhere(steps < 0).tolist())
    return grid, [
        Window(window.row + row, window.col + first, 1, end - first)
        for (row, first), (_, end) in runs
    ]
