"""Fits a run's options to its scene."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.counts import Count
from ..core.errors import BandMismatchError
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of, spectra_of
from ..feedback import Feedback
from ..settings.model import ModelSettings
from ..settings.options import OptionSettings
from .estimators import Estimator, make_estimator
from .option_estimator import OptionEstimator, membership
from .option_summaries import summarise
from .scene_model import SceneModel

AUTO_IN_A_PIXEL = 3


def estimator_with_options(
    choice: Choice, settings: Mapping[str, Any], feedback: Feedback
) -> tuple[Estimator, dict[str, Any]]:
    """The run's estimator, and what each option that is on did, for the record."""
    scene, options = choice.scene, OptionSettings.taken_from(settings)
    model_settings = ModelSettings.taken_from(settings)
    if model_settings.constraint == "none":
        feedback.warn(
            "Without a constraint (CONSTRAINT, --constraint), fractions can lie far outside 0 to 1 "
            "where a pixel's abundances nearly cancel. Judge the abundances instead."
        )
    if options == OptionSettings():
        return make_estimator(choice, model_settings, feedback), {}
    spectra = spectra_of(choice.endmembers, scene)
    model = SceneModel(spectra, model_settings.constraint, scene.treatment)
    sample = scene.sample[:, scene.bands.good]
    unknowns, slots = int(np.count_nonzero(spectra.any(axis=1))), []
    if options.per_pixel:
        owners = membership(choice.endmembers).argmax(axis=1).tolist()
        solver = model.choose_per_pixel(sample, owners, _limits(choice), settings.get("total"))
        unknowns, slots = solver.slots, np.minimum(solver.limits, solver.slots).tolist()
    _check_unknowns(unknowns, scene.treatment.min_bands, options, feedback)
    if options.smoothness:
        model.add_smoothness(sample, options.smoothness)
    if options.confidence:
        _add_confidence(model, choice, sample, feedback)
    summaries = summarise(model, choice, options, slots, feedback)
    for summary in summaries.values():
        feedback.note(f"{summary['title']}: {summary['summary']}")
    return OptionEstimator(model, options, choice.endmembers, slots, feedback.check), summaries


def _limits(choice: Choice) -> list[int]:
    """How many atoms a pixel may take of each material."""
    return [
        sum(_most(pool.dictionary.count) for pool in choice.pools if pool.material == material)
        for material in materials_of(choice.endmembers)
    ]


def _most(count: Count) -> int:
    if count.auto:
        return AUTO_IN_A_PIXEL
    return 2**20 if count.most is None else count.most


def _check_unknowns(unknowns: int, bands: int, options: OptionSettings, feedback: Feedback) -> None:
    if options.min_bands is not None and bands < unknowns:
        raise BandMismatchError(
            f"{bands} bands cannot tell {unknowns} endmembers apart. Raise the least number of "
            f"bands (MIN_BANDS, --min-bands) to {unknowns} or more, or use fewer endmembers."
        )
    if options.per_pixel and 2 * unknowns > bands:
        feedback.warn(
            f"With up to {unknowns} spectra in a pixel and only {bands} bands, many choices fit "
            "about equally well. Limit them (TOTAL, --total) to half of the bands or fewer."
        )
    elif bands < unknowns:
        feedback.warn(f"{bands} bands cannot tell {unknowns} endmembers apart. Use fewer.")


def _add_confidence(
    model: SceneModel, choice: Choice, sample: np.ndarray, feedback: Feedback
) -> None:
    rivals = (
        [pool.dictionary.atoms for pool in choice.pools if pool.material == each.material]
        for each in choice.endmembers
    )
    model.add_confidence(
        sample,
        membership(choice.endmembers),
        (np.vstack([sample[:0], *atoms]) for atoms in rivals),
        lambda fraction: feedback.check(),
    )
