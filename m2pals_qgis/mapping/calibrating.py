"""The last stage of the fit: a correction from the run's plots, or from those of a given table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..assessment.known_cover import KnownCover
from ..assessment.origins import Origins, layer_mark, raster_mark
from ..core.calibration.correction import Correction
from ..core.calibration.groups import clusters_of
from ..core.calibration.learning import Labelled, learn
from ..core.errors import SettingError, UnusableDataError
from ..core.wording import listed
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of
from ..endmembers.from_plots import OF_PLOTS
from ..feedback import Feedback
from ..settings.jobs import RunSettings
from .calibrated import CalibratedEstimator, estimated_at
from .carried_correction import KEY, carried_correction, to_carry
from .plot_errors import plot_record, tell_plot_errors

if TYPE_CHECKING:
    from .fitting import Fitted

LEAST_PLOTS = 5


def is_calibrated(choice: Choice, settings: RunSettings) -> bool:
    """Whether plots, or a table's calibration, will give the intervals."""
    if choice.plots is not None:
        return True
    estimate = "adaptive" if "cover" in choice.carried and settings.cover != "linear" else "linear"
    return carried_correction(choice, estimate, Feedback()) is not None


def calibrate(fitted: Fitted, choice: Choice, settings: RunSettings, feedback: Feedback) -> None:
    """Also notes in `fitted.tags` what the fractions were made from, with or without plots."""
    marks = [layer_mark(layer) for layer in choice.layers.get("areas", ())]
    marks += [raster_mark(labels)] if (labels := getattr(settings, "labels", None)) else []
    estimate = fitted.record["cover"]["estimate"]
    if choice.plots is not None:
        correction, origins = _learnt(fitted, choice, choice.plots, marks, feedback)
    elif carried := carried_correction(choice, estimate, feedback):
        correction, origins = carried
        feedback.note(
            f"The fractions are corrected as in the table's run, by its {len(origins.places):,} "
            "plots. That run's errors hold here as far as the images are alike."
        )
    else:
        if settings.confidence and "uncertainty" not in fitted.estimator.extras:
            raise SettingError(
                "With these options the table's calibration does not apply, so it gives no "
                "intervals. Give plots, or take the linear estimate.",
                settings=["plots", "cover"],
            )
        fitted.tags.update(Origins(marks).tags() if marks else {})
        return
    fitted.carried[KEY] = to_carry(correction, origins, choice, estimate, _is_own(choice, marks))
    fitted.tags.update(origins.tags())
    fitted.estimator = CalibratedEstimator(
        fitted.estimator, choice.endmembers, choice.spectra, correction, settings.confidence
    )
    if settings.confidence:
        fitted.options["confidence"] = _confidence(correction)


def _is_own(choice: Choice, marks: list[str]) -> bool:
    """Whether the map was made from the plots, so that it already knows their labels."""
    of_plots = any(each.label == OF_PLOTS for pool in choice.pools for each in pool.origins[:1])
    carried = choice.carried.get(KEY)
    was_own = isinstance(carried, dict) and bool(carried.get("is_own"))
    return of_plots or was_own or (choice.plots is not None and choice.plots.mark in marks)


def _learnt(
    fitted: Fitted, choice: Choice, given: KnownCover, marks: list[str], feedback: Feedback
) -> tuple[Correction, Origins]:
    from scipy import sparse  # slow to load, and only plots need it

    scene, materials = choice.scene, materials_of(choice.endmembers)
    if len(materials) < 2:
        raise UnusableDataError(
            "With one material every fraction is 1, so plots cannot correct it. Add another.",
            settings=["plots"],
        )
    model = fitted.estimator, choice.endmembers, choice.spectra
    spectra, mapped = estimated_at(given.positions, scene.image, *model, lambda _: feedback.check())
    valid = np.isfinite(mapped).all(axis=0) & np.isfinite(spectra).all(axis=0)
    plots, pixels = given.with_pixels(valid), given.kept_pixels(valid)
    _check_count(given, plots, feedback)
    means = sparse.csr_matrix((plots.parts, (plots.owners, np.arange(len(plots.owners)))))
    before = (means @ mapped[:, pixels].T).T
    groups = clusters_of(plots.centres, scene.image.extent.size)
    shares = _filled(plots.shares, before)
    labelled = Labelled(spectra[:, pixels], mapped[:, pixels], means, shares, groups, plots.weights)
    is_own = _is_own(choice, marks)
    learnt = learn(labelled, scene.pixels, uses_map=not is_own)
    record = plot_record(plots, learnt.held_out, None if is_own else before, groups)
    tell_plot_errors(record, plots, learnt.held_out, feedback)
    fitted.record["plots"] = record
    places = scene.image.grid.to_map(plots.centres)
    pulls = (learnt.fitted - learnt.held_out).T
    return learnt.correction, Origins([*marks, plots.mark], places, pulls)


def _check_count(given: KnownCover, plots: KnownCover, feedback: Feedback) -> None:
    lost = given.names[~np.isin(given.names, plots.names)].tolist()
    where = f"{len(lost):,} lie off the image, on nodata or under the mask"
    if len(plots.names) < LEAST_PLOTS:
        raise UnusableDataError(
            f"'{given.source}' has {len(plots.names)} usable plots"
            + (f" ({where}: check their position and CRS)" if lost else "")
            + f". A calibration needs {LEAST_PLOTS} or more, and does well from about 30. Label "
            "more, or run without plots.",
            settings=["plots"],
        )
    if lost:
        feedback.warn(
            f"Of the plots of '{given.source}', {where}, and are left out: {listed(lost)}."
        )


def _filled(shares: np.ndarray, mapped: np.ndarray) -> np.ndarray:
    """Materials that the plots do not give share the rest of each as they do in the map."""
    lacking = np.where(np.isnan(shares), np.maximum(mapped, 0) + 1e-6, 0)
    rest = np.maximum(1 - np.nansum(shares, axis=0), 0)
    return np.where(np.isnan(shares), lacking * rest / np.maximum(lacking.sum(0), 1e-9), shares)


def _confidence(correction: Correction) -> dict[str, Any]:
    pure, even = correction.half_widths(np.tile([0, 0.5], (len(correction.widths), 1))).mean(axis=0)
    return {
        "title": "Confidence",
        "summary": "90 % intervals come from the cross-validated errors at the plots. They run "
        f"from about ±{pure:.2f} at none or full cover to ±{even:.2f} at half cover.",
    }
