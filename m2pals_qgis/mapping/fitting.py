"""The third step: from chosen endmembers to the estimator that maps them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.dictionary import Advice
from ..core.errors import BandMismatchError
from ..core.progress import Progress
from ..endmembers.choosing import Choice
from ..endmembers.endmember import membership
from ..feedback import Feedback
from ..geo.image import Block
from ..settings.jobs import RunSettings
from ..settings.options import OptionSettings
from .calibrating import calibrate, is_calibrated
from .cover_doubts import still_holds
from .cover_stage import add_cover
from .estimators import Estimator
from .per_pixel import PerPixelEstimator
from .plain import PlainEstimator
from .smooth import SmoothEstimator
from .treated import Summary, TreatedEstimator
from .treatment_notes import summarise
from .uncertainty import UncertaintyEstimator
from .unmodelled import ResidualLimit


@dataclass(eq=False)
class Fitted:
    """`options` says what each option did, and `record` holds further keys of run.json.

    `carried` travels inside the endmember table, and comes back as `Choice.carried`. `advice` is
    all that holds for these fractions, with that on the picks.
    """

    estimator: Estimator
    options: dict[str, Summary] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    carried: dict[str, Any] = field(default_factory=dict)
    advice: list[Advice] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)  # metadata of the fractions


def fit_estimator(
    choice: Choice, settings: RunSettings, feedback: Feedback, progress: Progress
) -> Fitted:
    # Plots measure the real errors, which the draws of the fit cannot.
    solving = replace(settings, confidence=False) if is_calibrated(choice, settings) else settings
    fitted = _least_squares(choice, solving, feedback)
    add_cover(fitted, choice, solving, feedback, progress)
    fitted.advice[:0] = [
        each for each in choice.advice if still_holds(each, fitted.record["cover"])
    ]
    calibrate(fitted, choice, settings, feedback)
    _warn_of_model(settings, feedback)
    if settings.max_rmse is not None:
        _limit_residual(fitted, choice, settings.max_rmse, feedback)
    for summary in fitted.options.values():
        feedback.note(f"{summary['title']}: {summary['summary']}")
    progress(1)
    return fitted


def _least_squares(choice: Choice, settings: RunSettings, feedback: Feedback) -> Fitted:
    spectra = choice.spectra
    if settings.only(OptionSettings) == OptionSettings():
        unknowns = np.count_nonzero(spectra.any(axis=1))
        _check_unknowns(int(unknowns), spectra.shape[1], settings, feedback)
        return Fitted(PlainEstimator(spectra, settings.constraint))

    def check(fraction: float) -> None:
        feedback.check()

    estimator = _treated(choice, settings, check)
    estimator.check = check
    _check_unknowns(estimator.unknowns, estimator.treatment.min_bands, settings, feedback)
    return Fitted(estimator, summarise(estimator, choice.scene, feedback))


def _treated(choice: Choice, settings: RunSettings, check: Progress) -> TreatedEstimator:
    model, sample = (
        (choice.spectra, settings.constraint, choice.scene.treatment),
        choice.scene.used_sample,
    )
    if settings.per_pixel:
        return PerPixelEstimator(choice, settings.constraint, settings.total)
    if settings.smoothness:
        return SmoothEstimator(*model, sample, settings.smoothness)
    if settings.confidence:
        rivals = (choice.atoms_of(each.material) for each in choice.endmembers)
        return UncertaintyEstimator(*model, sample, choice.endmembers, rivals, check)
    return TreatedEstimator(*model)


def _check_unknowns(unknowns: int, bands: int, settings: RunSettings, feedback: Feedback) -> None:
    if settings.min_bands is not None and bands < unknowns:
        raise BandMismatchError(
            f"{bands} bands cannot tell {unknowns} endmembers apart. Raise the least number of "
            f"bands (MIN_BANDS, --min-bands) to {unknowns} or more, or use fewer endmembers."
        )
    if settings.per_pixel and 2 * unknowns > bands:
        feedback.warn(
            f"With up to {unknowns} spectra in a pixel and only {bands} bands, many choices fit "
            "about equally well. Limit them (TOTAL, --total) to half of the bands or fewer."
        )
    elif unknowns > bands + (settings.constraint == "sum-to-one"):
        feedback.warn(
            f"With {unknowns} endmembers and only {bands} bands, many mixtures fit a pixel equally "
            "well, and the maps show one of them. Use fewer endmembers for a unique answer."
        )


def _warn_of_model(settings: RunSettings, feedback: Feedback) -> None:
    if settings.constraint == "none":
        feedback.warn(
            "Without a constraint (CONSTRAINT, --constraint), fractions can lie far outside 0 to 1 "
            "where a pixel's abundances nearly cancel. Judge the abundances instead."
        )
    if settings.shade and settings.constraint != "sum-to-one":
        feedback.note(
            "Shade gets a band of the abundances, and changes no fraction: this constraint already "
            "lets pixels be darker than their materials. For MESMA's model, choose sum-to-one "
            "(CONSTRAINT, --constraint)."
        )


def _limit_residual(fitted: Fitted, choice: Choice, most: float, feedback: Feedback) -> None:
    pixels = choice.scene.pixels
    block = Block(pixels.T[:, None], np.ones((1, len(pixels)), bool))
    residuals = fitted.estimator(block).rmse
    share, median = float(np.mean(residuals > most)), float(np.median(residuals))
    fitted.estimator = ResidualLimit(fitted.estimator, membership(choice.endmembers), most)
    fitted.options["max_rmse"] = {
        "title": "Unmodelled pixels",
        "summary": f"{share:.1%} of sampled pixels have a residual above {most:g}, and get no "
        f"fractions. The median residual is {median:.3g}.",
        "share": share,
    }
    if share > 0.5:
        feedback.warn(
            f"Most pixels are unmodelled. The limit is in the units of the residual map, whose "
            f"median is {median:.3g}: raise it (MAX_RMSE, --max-rmse), or add materials."
        )
