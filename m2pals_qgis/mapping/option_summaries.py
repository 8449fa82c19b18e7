"""What each option did, measured on the scene's sample: for the log, run.json and the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.wording import listed
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of
from ..feedback import Feedback
from ..inputs.stripes import DestripedImage
from ..settings.options import OptionSettings
from .scene_model import SceneModel

_PIXELS = 2000
_MUCH_DAMAGE = 0.06
Summary = dict[str, Any]


def summarise(
    model: SceneModel,
    choice: Choice,
    options: OptionSettings,
    slots: Sequence[int],
    feedback: Feedback,
) -> dict[str, Summary]:
    scene, treatment = choice.scene, model.treatment
    sample = scene.sample[:, scene.bands.good]
    missing = np.isnan(sample)
    counted = (~missing).sum(axis=1) >= treatment.min_bands
    pixels = sample[counted][:: len(sample) // _PIXELS + 1]
    unmixed = model.unmix(pixels, None, lambda fraction: feedback.check())
    summaries = {}
    if options.per_pixel:
        summaries["per_pixel"] = _per_pixel(choice, slots, unmixed.abundances > 0)
    if options.min_bands or (options.robust and missing.any()):
        summaries["missing_bands"] = _missing_bands(missing, counted, treatment.min_bands)
    if options.robust:
        numbers = np.flatnonzero(scene.bands.good) + 1
        summaries["robust"] = _robust(unmixed.repaired, numbers, feedback)
    if isinstance(scene.image, DestripedImage):
        summaries["stripes"] = _stripes(scene.image)
    if treatment.weights is not None:
        summaries["noise_weights"] = _noise_weights(treatment.weights)
    if model.smoother:
        summaries["smoothness"] = {
            "title": "Smoothness",
            "summary": f"Strength {options.smoothness:g}. Noise alone moves an abundance by "
            f"{model.smoother.errors.min():.2g} to {model.smoother.errors.max():.2g}. Steps "
            "between neighbours of about that size times the strength are flattened.",
            "standard_errors": _rounded(model.smoother.errors),
        }
    if model.confidence and unmixed.uncertainty is not None:
        summaries["confidence"] = _confidence(choice, unmixed.uncertainty, model.confidence.choices)
    return summaries


def _per_pixel(choice: Choice, slots: Sequence[int], used: np.ndarray) -> Summary:
    limits = [f"{count} {name}" for count, name in zip(slots, materials_of(choice.endmembers))]
    use, offered = _shares(used), sum(len(pool.dictionary.atoms) for pool in choice.pools)
    return {
        "title": "Endmembers pixel by pixel",
        "summary": f"A pixel chooses among {len(use)} of the dictionaries' {offered:,} spectra, at "
        f"most {listed(limits, 12)}. Sampled pixels use {use.sum():.1f} on average, and "
        f"{np.count_nonzero(use)} occur.",
        "use": dict(zip((each.name for each in choice.endmembers), _rounded(use))),
    }


def _missing_bands(missing: np.ndarray, counted: np.ndarray, min_bands: int) -> Summary:
    return {
        "title": "Missing bands",
        "summary": f"{(missing.any(axis=1) & counted).mean():.1%} of sampled pixels lack some "
        f"bands and are unmixed from the rest. {1 - counted.mean():.1%} have fewer than "
        f"{min_bands}, and are nodata.",
        "min_bands": min_bands,
        "missing_by_band": _rounded(_shares(missing)),
    }


def _robust(repaired: np.ndarray, numbers: np.ndarray, feedback: Feedback) -> Summary:
    shares = _shares(repaired)
    if shares.mean() > _MUCH_DAMAGE:
        feedback.warn(
            f"Robust mode replaces {shares.mean():.0%} of all values, and some damage is likely to "
            "remain. Leave out the worst bands (BAD_BANDS, --bad-bands)."
        )
    return {
        "title": "Robust mode",
        "summary": f"{shares.mean():.2%} of sampled values were damaged and are replaced, most "
        f"often in band {numbers[shares.argmax()]} ({shares.max():.1%}).",
        "repaired_by_band": _rounded(shares),
    }


def _stripes(image: DestripedImage) -> Summary:
    rows, columns = (each.lines.tolist() for each in image.stripes)
    found = [
        f"{name} {listed(list(map(str, lines)), 30)}"
        for name, lines in (("columns", columns), ("rows", rows))
        if lines
    ]
    return {
        "title": "Stripes over many bands",
        "summary": "These lines, counted from 0, were matched to their neighbours, or lose the "
        f"bands in which they are dead: {'; '.join(found)}. Check that none is a real, straight "
        "feature.",
        "columns": columns,
        "rows": rows,
    }


def _noise_weights(weights: np.ndarray) -> Summary:
    return {
        "title": "Noise weights",
        "summary": f"Bands weigh from {weights.min():.2g} to {weights.max():.2g} times the median "
        f"band, and {np.count_nonzero(weights < 0.5)} weigh less than half.",
        "weights": _rounded(weights),
    }


def _confidence(choice: Choice, widths: np.ndarray, choices: Sequence[int]) -> Summary:
    widths = widths[np.isfinite(widths).all(axis=1)]
    medians = np.median(widths, axis=0) if len(widths) else np.ones(widths.shape[1])
    by_material = dict(zip(materials_of(choice.endmembers), _rounded(medians)))
    rivals = sum(choices) - len(choices)
    sources = f"the residuals and {rivals} near-equal spectra" if rivals else "the residuals"
    return {
        "title": "Confidence",
        "summary": f"90 % intervals, from {sources}, are typically "
        f"{listed([f'{name} ±{width:.2g}' for name, width in by_material.items()], 12)}. They do "
        "not cover a wrong or missing material.",
        "median_half_width": by_material,
        "near_equals": {each.name: count - 1 for each, count in zip(choice.endmembers, choices)},
    }


def _shares(flags: np.ndarray) -> np.ndarray:
    return flags.sum(axis=0) / max(len(flags), 1)


def _rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.4g}") for value in values]
