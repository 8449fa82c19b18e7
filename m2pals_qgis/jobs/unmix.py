"""The main job: choose endmembers from dictionaries and map their abundances."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ..core.progress import steps
from ..endmembers.choosing import choose_endmembers
from ..feedback import Feedback
from ..geo.staging import staged
from ..inputs.preparing import prepare_scene
from ..mapping.fitting import fit_estimator
from ..mapping.image_pass import map_image
from ..settings.jobs import Request, UnmixSettings
from ..settings.outputs import UNMIX_OUTPUTS, output_paths
from ..settings.types import (
    Colours,
    Counts,
    Destination,
    FilePath,
    Numbers,
    Source,
    Sources,
    Texts,
    as_list,
)
from ..writing.results import Result, write_results
from .interface import job


@job(UnmixSettings)
def unmix(
    raster: FilePath,
    out: Destination,
    *,
    areas: Sources = (),
    libraries: Sources = (),
    also: Iterable[str] = (),
    without: Iterable[str] = (),
    colours: Colours | None = None,
    client: Any = None,
    feedback: Feedback | None = None,
    labels: FilePath | None = None,
    label_names: Source | None = None,
    material_field: str = "",
    count_field: str = "",
    counts: Counts = (),
    separate_features: bool = False,
    pin: Texts = (),
    reject: Texts = (),
    plots: Source | None = None,
    pairs: Texts | Mapping[str, str] = (),
    reference_field: str = "",
    reference_scale: float | None = None,
    total: int | None = None,
    search: str = "thorough",
    distance: str = "inner-product",
    constraint: str = "nonnegative",
    shade: bool = False,
    cover: str | None = None,
    max_rmse: float | None = None,
    per_pixel: bool = False,
    min_bands: int | None = None,
    robust: bool = False,
    noise_weights: bool = False,
    smoothness: float = 0.0,
    confidence: bool = False,
    library_material_field: str = "",
    library_filter: Texts = (),
    library_scale: float | None = None,
    exclude: str = "",
    bad_bands: Numbers = "",
    sensor: str | None = None,
    wavelengths: Numbers | Texts | FilePath = "",
    widths: Numbers | float | FilePath = "",
    mask: Source | None = None,
    mask_values: Numbers | int = "",
    invert_mask: bool = False,
    extent: Numbers = "",
    raster_scale: float | None = None,
    raster_offset: float | None = None,
    resolution: str | int | None = None,
    keep_clouds: bool = False,
    compression: str = "deflate",
    data_type: str = "float32",
) -> Result:
    """Unmix an image with endmembers from areas and libraries, and write the results.

    Args:
        raster: The image.
        out: A folder, or a dict from outputs' keys, such as "fractions", to files.
        areas: Rough polygons, lines or points, each named after its main material.
        libraries: Spectral libraries, or folders of spectra.
        also: Optional outputs to add to the folder: "dominant", "residuals".
        without: Usual outputs to leave out, such as "abundances" and "rmse".
        colours: `#rrggbb` by material.
        client: A Dask client. Its workers do the mapping, and an interrupted run resumes.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import unmix, write_example
        >>> example = write_example("example")
        >>> result = unmix(example["scene"], "results", areas=example["areas"], counts="soil=2")
        >>> [each.material for each in result.endmembers].count("soil")
        2
    """
    settings, feedback = UnmixSettings.taken_from(locals()), feedback or Feedback()
    areas, libraries = as_list(areas), as_list(libraries)
    inputs = {"raster": raster, "areas": areas, "libraries": libraries}
    request = Request("unmix", inputs, settings, colours or {}, client)
    paths = output_paths(out, UNMIX_OUTPUTS, also, settings.values(), without)
    preparing, choosing, fitting, mapping = steps(feedback.progress, 2, 5, 1, 12)
    with staged(paths) as staging, prepare_scene(raster, settings, feedback, preparing) as scene:
        staging.protect(scene.files)
        choice = choose_endmembers(scene, areas, libraries, settings, feedback, choosing)
        fitted = fit_estimator(choice, settings, feedback, fitting)
        mapped = map_image(
            request, choice, fitted.estimator, staging, feedback, mapping, fitted.tags
        )
        return write_results(request, choice, fitted, mapped, staging, feedback)
