"""A correction by plots as it travels in an endmember table. A stored format."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..assessment.origins import Origins
from ..core.calibration.correction import Correction
from ..core.errors import UnreadableFileError
from ..core.regression.features import Features
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of
from ..feedback import Feedback
from ..inputs.names import name_key
from .carried_bands import bands_to_carry, onto_carried_bands

KEY = "plots"
_ARRAYS = ("centres", "weights", "linear", "widths")


def to_carry(
    correction: Correction, origins: Origins, choice: Choice, estimate: str, is_own: bool
) -> dict[str, Any]:
    """`estimate` is the kind of map that it corrects, and `is_own` if the plots made that map."""
    return {
        "materials": materials_of(choice.endmembers),
        **bands_to_carry(choice),
        "estimate": estimate,
        "basis": correction.features.basis,
        "mixing": correction.features.mixing,
        **{name: getattr(correction, name) for name in _ARRAYS},
        "marks": list(origins.marks),
        "places": origins.places,
        "pulls": origins.pulls.astype(np.float32),
        "is_own": is_own,
    }


def carried_correction(
    choice: Choice, estimate: str, feedback: Feedback
) -> tuple[Correction, Origins] | None:
    """The given table's correction on this scene's bands and materials, if it has one that fits."""
    if KEY not in choice.carried:
        return None
    try:
        return _restored(choice.carried[KEY], choice, estimate, feedback)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise UnreadableFileError(
            "The calibration in the endmember table is damaged. Use the table as it was written, "
            "or delete its 'model' columns."
        ) from None


def _restored(
    stored: dict[str, Any], choice: Choice, estimate: str, feedback: Feedback
) -> tuple[Correction, Origins] | None:
    names = [name_key(each) for each in stored["materials"]]
    wanted = [name_key(each) for each in materials_of(choice.endmembers)]
    moving = onto_carried_bands(stored, choice)
    if moving is None or sorted(names) != sorted(wanted) or stored["estimate"] != estimate:
        what = "other bands" if moving is None else "other materials"
        what = what if stored["estimate"] == estimate else f"the {stored['estimate']} estimate"
        feedback.warn(
            f"The table's calibration was made for {what}, and is not used, so these fractions are "
            "not comparable with its run's. Give plots for this image."
        )
        return None
    order = [names.index(each) for each in wanted]
    correction = Correction(
        Features((stored["basis"] @ moving).astype(np.float32), stored["mixing"]),
        stored["centres"],
        stored["weights"][order],
        stored["linear"][np.ix_(order, order)],
        stored["widths"][order],
    )
    trial = correction(choice.spectra[:1].T, np.full((len(order), 1), 1 / len(order)))
    if not np.isfinite(trial).all():
        raise ValueError("not finite")
    return correction, Origins(stored["marks"], stored["places"], stored["pulls"][:, order])
