"""What a run says of its own fractions: the error to expect, and which materials are confused."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core.cover.adaptive import AdaptiveFit
from ..core.dictionary import Advice
from ..core.wording import listed
from ..endmembers.choosing import Choice
from ..feedback import Feedback

NOTABLE = 0.05  # of two materials' cover, mapped as the other
CONFUSED = 0.12
_MOST_NAMED = 3
_VARIED_LIBRARY = 5  # spectra of one material


def cover_record(fit: AdaptiveFit, materials: Sequence[str]) -> dict[str, Any]:
    """The keys of run.json's `cover`."""
    error, pairs = float(fit.doubts.errors.mean()), _confused(fit, materials, NOTABLE)
    summary = f"Expect a fraction to be off by about {error:.2f}, if the materials are named well."
    if pairs:
        named = [f"'{first}' with '{second}' ({share:.0%})" for share, first, second in pairs]
        summary += f" Most confused: {listed(named)}."
    if rare := [name for name, is_rare in zip(materials, fit.rare) if is_rare]:
        names = listed([f"'{each}'" for each in rare])
        summary += f" Taken as rare, and mapped only where clearly seen: {names}."
    return {
        "expected_error": round(error, 4),
        "expected_error_by_material": dict(zip(materials, fit.doubts.errors.round(4).tolist())),
        "confused": [{"materials": names, "share": round(share, 4)} for share, *names in pairs],
        "rare": rare,
        "summary": summary,
    }


def cover_advice(fit: AdaptiveFit, materials: Sequence[str]) -> list[Advice]:
    advice = [
        Advice(
            "confused",
            (first, second),
            f"'{first}' and '{second}' look alike: about {share:.0%} of their cover is mapped as "
            "the other. Merge them into one material, or add areas in which they differ.",
        )
        for share, first, second in _confused(fit, materials, CONFUSED)
    ]
    # Of two that rival each other, the rarer one's area is the one to redraw.
    order = np.argsort(~fit.rare, kind="stable")
    rivals = fit.doubts.in_order(order).rivals
    for first, second in order[np.argwhere(rivals & ~np.tril(rivals.T))[:_MOST_NAMED]]:
        own, rival = materials[first], materials[second]
        message = (
            f"The endmember of '{own}' does not set its area apart: the area of '{rival}' seems "
            f"to hold as much of it, so the two may be confused or exchanged. Check the picked "
            f"pixels. Draw the area more tightly around '{own}', or pin a pixel (PIN, --pin)."
        )
        advice.append(Advice("not-distinctive", (own, rival), message))
    return advice


def still_holds(advice: Advice, cover: Mapping[str, Any]) -> bool:
    """Whether advice on the linear fit also concerns the fractions of this record's `cover`."""
    if advice.kind == "acts-as-shade":
        return bool(cover["estimate"] != "adaptive")
    # What looks like a purer form of a rare material is the variation of a common one.
    return advice.kind != "no-pure-pixel" or advice.materials[0] not in cover.get("rare", ())


def count_hint(choice: Choice, counts: object, feedback: Feedback) -> None:
    varied = [
        f"'{pool.material}'"
        for pool in choice.pools
        if not any(each.count for each in pool.origins)
        and sum(each.spectrum is not None for each in pool.origins) >= _VARIED_LIBRARY
        and pool.dictionary.count.most == 1
    ]
    if varied and not counts:
        feedback.note(
            f"The library has many spectra of {listed(varied)}, and each gives one endmember. For "
            "materials that vary, the count auto usually fits better (COUNTS, --count auto)."
        )


def _confused(
    fit: AdaptiveFit, materials: Sequence[str], least: float
) -> list[tuple[float, str, str]]:
    pairs = [
        (float(fit.doubts.confusion[first, second]), materials[first], materials[second])
        for first, second in combinations(range(len(materials)), 2)
    ]
    return [pair for pair in sorted(pairs, reverse=True)[:_MOST_NAMED] if pair[0] >= least]
