"""The stage of the fit that makes fractions an estimate of cover: learnt, or from a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.cover.adaptive import MOST_MATERIALS, fit_cover
from ..core.cover.examples import Examples, LinearFit
from ..core.cover.predicting import CoverModel, restored_model
from ..core.errors import UnreadableFileError
from ..core.progress import Progress
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of, membership
from ..feedback import Feedback
from ..inputs.names import name_key
from ..settings.jobs import RunSettings, UnmixSettings
from .carried_bands import bands_to_carry, onto_carried_bands
from .cover_doubts import count_hint, cover_advice, cover_record
from .cover_estimator import CoverEstimator

if TYPE_CHECKING:
    from .fitting import Fitted

KEY = "cover"
_LEAST_PIXELS = 100
_LINEAR_OPTIONS = {
    "per_pixel": "each pixel chooses its own endmembers",
    "robust": "the adaptive estimate would see the damaged values",
    "smoothness": "it is the abundances that are smoothed",
    "confidence": "the intervals are those of the least-squares fit",
}


def add_cover(
    fitted: Fitted, choice: Choice, settings: RunSettings, feedback: Feedback, progress: Progress
) -> None:
    """`fitted.record["cover"]` says which estimate the fractions are, and what to expect of it."""
    fitted.record[KEY] = {"estimate": "linear"}
    learns = isinstance(settings, UnmixSettings)
    if learns and not settings.per_pixel:
        count_hint(choice, settings.counts, feedback)
    is_paper = isinstance(settings, UnmixSettings) and settings.search == "paper"
    if settings.cover == "linear" or (is_paper and not settings.cover):
        return
    say = feedback.warn if settings.cover else feedback.note
    if not learns and KEY not in choice.carried:
        if settings.cover:
            say("Fractions are the normalised abundances: the table holds no model of cover.")
        return
    if reason := _hindrance(choice, settings):
        (say if learns else feedback.warn)(f"Fractions are the normalised abundances: {reason}.")
        return
    if learns:
        model = _learnt(fitted, choice, settings, feedback, progress)
    else:
        model = _restored(choice.carried[KEY], choice, feedback)
    if model is None:
        return
    materials = materials_of(choice.endmembers)
    fitted.record[KEY]["estimate"] = "adaptive"
    fitted.carried[KEY] = {"materials": materials, **bands_to_carry(choice), **model.stored()}
    fills = choice.spectra if settings.min_bands else None
    fitted.estimator = CoverEstimator(fitted.estimator, model, membership(choice.endmembers), fills)


def _hindrance(choice: Choice, settings: RunSettings) -> str:
    for name, reason in _LINEAR_OPTIONS.items():
        if getattr(settings, name):
            return f"{reason} ({name.upper()}, --{name.replace('_', '-')})"
    if settings.constraint == "none":
        return "the adaptive estimate needs a constraint (CONSTRAINT, --constraint)"
    if not 1 < len(materials_of(choice.endmembers)) <= MOST_MATERIALS:
        return f"the adaptive estimate takes 2 to {MOST_MATERIALS} materials"
    if choice.pools and np.count_nonzero(choice.scene.pixels.any(axis=1)) < _LEAST_PIXELS:
        return f"the adaptive estimate needs an image of {_LEAST_PIXELS} pixels to learn from"
    return ""


def _learnt(
    fitted: Fitted, choice: Choice, settings: RunSettings, feedback: Feedback, progress: Progress
) -> CoverModel | None:
    treatment, materials = choice.scene.treatment, materials_of(choice.endmembers)
    examples = [
        Examples(treatment.weighted(choice.atoms_of(each)), _given_alone(choice, each))
        for each in materials
    ]
    spectra = treatment.weighted(choice.spectra)
    linear = LinearFit(spectra, membership(choice.endmembers), settings.constraint)
    fit = fit_cover(treatment.weighted(choice.scene.pixels), examples, linear, progress)
    fitted.record[KEY].update(cover_record(fit, materials))
    fitted.advice += cover_advice(fit, materials)
    if choice.plots is None:
        feedback.note(fitted.record[KEY]["summary"])
    if fit.model is None:
        feedback.note("The endmembers leave only noise, so fractions are their abundances.")
    if fit.model is None or treatment.weights is None:
        return fit.model
    return fit.model.through(np.diag(treatment.weights))


def _given_alone(choice: Choice, material: str) -> np.ndarray:
    """For each of its atoms, whether it is a library spectrum or a point, and not of an area."""
    origins = [each for pool in choice.pools if pool.material == material for each in pool.origins]
    sizes = Counter(origins)
    return np.array([sizes[each] == 1 for each in origins])


def _restored(stored: Mapping[str, Any], choice: Choice, feedback: Feedback) -> CoverModel | None:
    try:
        names = [name_key(each) for each in stored["materials"]]
        order = [names.index(name_key(each)) for each in materials_of(choice.endmembers)]
        model, moving = restored_model(stored).in_order(order), onto_carried_bands(stored, choice)
        if moving is not None:
            return model.through(moving)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise UnreadableFileError(
            "The model of cover in the endmember table is damaged. Use the table as it was "
            "written, or take the linear estimate.",
            settings=["cover"],
        ) from None
    feedback.warn(
        "The table's model of cover was made for other bands, so fractions are the normalised "
        "abundances, and are not comparable with its run's. Unmix this image with the table's "
        "areas or library, or apply the table to both images with COVER=linear (--cover linear)."
    )
    return None
