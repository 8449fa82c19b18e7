"""A correction by plots as it travels in an endmember table. A stored format."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..assessment.origins import Origins
from ..core.calibration.correction import Correction
from ..core.calibration.features import Features
from ..core.errors import UnreadableFileError
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of
from ..feedback import Feedback
from ..inputs.names import name_key
from ..settings.jobs import RunSettings

KEY = "plots"
_ARRAYS = ("centres", "weights", "linear", "widths")
_NEAREST_NM = 15
# The least share of each component that the bands of another image must still show.
_LEAST_SEEN = 0.3


def to_carry(
    correction: Correction, origins: Origins, choice: Choice, is_own: bool
) -> dict[str, Any]:
    bands = choice.scene.bands
    return {
        "materials": materials_of(choice.endmembers),
        "bands": np.flatnonzero(bands.good),
        "wavelengths": None if bands.wavelengths is None else bands.wavelengths[bands.good],
        "endmembers": choice.spectra.sum(axis=0),
        "basis": correction.features.basis,
        "mixing": correction.features.mixing,
        **{name: getattr(correction, name) for name in _ARRAYS},
        "marks": list(origins.marks),
        "places": origins.places,
        "pulls": origins.pulls.astype(np.float32),
        "is_own": is_own,
    }


def carried_correction(
    choice: Choice, settings: RunSettings, feedback: Feedback
) -> tuple[Correction, Origins] | None:
    """The given table's correction on this scene's bands and materials, if it has one that fits."""
    if KEY not in choice.carried:
        return None
    try:
        return _restored(choice.carried[KEY], choice, feedback)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise UnreadableFileError(
            "The calibration in the endmember table is damaged. Use the table as it was written, "
            "or delete its 'model' columns."
        ) from None


def _restored(
    stored: dict[str, Any], choice: Choice, feedback: Feedback
) -> tuple[Correction, Origins] | None:
    names = [name_key(each) for each in stored["materials"]]
    wanted = [name_key(each) for each in materials_of(choice.endmembers)]
    moving = _moving(stored, choice)
    if moving is None or sorted(names) != sorted(wanted):
        what = "bands" if moving is None else "materials"
        feedback.warn(
            f"The table's calibration was made for other {what}, and is not used, so these "
            "fractions are not comparable with its run's. Give plots for this image."
        )
        return None
    order = [names.index(each) for each in wanted]
    # The endmembers were brought to this image's scale, and the basis follows them.
    scale = np.linalg.norm(choice.spectra.sum(axis=0)) / np.linalg.norm(
        stored["endmembers"] @ moving
    )
    correction = Correction(
        Features(scale * stored["basis"] @ moving, stored["mixing"]),
        stored["centres"],
        stored["weights"][order],
        stored["linear"][np.ix_(order, order)],
        stored["widths"][order],
    )
    trial = correction(choice.spectra[:1].T, np.full((len(order), 1), 1 / len(order)))
    if not np.isfinite(trial).all():
        raise ValueError("not finite")
    return correction, Origins(stored["marks"], stored["places"], stored["pulls"][:, order])


def _moving(stored: dict[str, Any], choice: Choice) -> np.ndarray | None:
    """The (stored bands, used bands) matrix that moves a spectrum, if these bands can serve."""
    bands = choice.scene.bands
    if bands.wavelengths is None or stored["wavelengths"] is None:
        own, used, reach = stored["bands"], np.flatnonzero(bands.good), 0
    else:
        own, used, reach = stored["wavelengths"], bands.wavelengths[bands.good], _NEAREST_NM
    if np.array_equal(own, used):
        return np.eye(len(own))
    order = np.argsort(own)
    moving = np.array([np.interp(used, own[order], row) for row in np.eye(len(own))[:, order]])
    is_near = np.abs(own[:, None] - used).min(axis=0) <= np.maximum(reach, reach * used / 750)
    basis = stored["basis"] / np.linalg.norm(stored["basis"][0])
    seen = np.linalg.svd(basis @ moving, compute_uv=False) * (len(own) / len(used)) ** 0.5
    return (
        moving if is_near.all() and len(seen) == len(basis) and seen.min() > _LEAST_SEEN else None
    )
