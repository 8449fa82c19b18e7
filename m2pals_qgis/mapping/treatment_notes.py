"""What each option did, measured on the scene's sample: for the log, run.json and the report."""

from __future__ import annotations

import numpy as np

from ..core.wording import listed
from ..feedback import Feedback
from ..inputs.scene import Scene
from ..inputs.stripes import DestripedImage
from .treated import Summary, TreatedEstimator, rounded, shares

_PIXELS = 2000
_MUCH_DAMAGE = 0.06


def summarise(estimator: TreatedEstimator, scene: Scene, feedback: Feedback) -> dict[str, Summary]:
    options, treatment, sample = scene.options, scene.treatment, scene.used_sample
    missing = np.isnan(sample)
    counted = (~missing).sum(axis=1) >= treatment.min_bands
    unmixed = estimator.unmix(sample[counted][:: len(sample) // _PIXELS + 1])
    summaries = estimator.summaries(unmixed)
    if options.min_bands or (options.robust and missing.any()):
        summaries["missing_bands"] = _missing_bands(missing, counted, treatment.min_bands)
    if options.robust:
        numbers = np.flatnonzero(scene.bands.good) + 1
        summaries["robust"] = _robust(unmixed.repaired, numbers, feedback)
    if isinstance(scene.image, DestripedImage):
        summaries["stripes"] = _stripes(scene.image)
    if treatment.weights is not None:
        summaries["noise_weights"] = _noise_weights(treatment.weights)
    return summaries


def _missing_bands(missing: np.ndarray, counted: np.ndarray, min_bands: int) -> Summary:
    return {
        "title": "Missing bands",
        "summary": f"{(missing.any(axis=1) & counted).mean():.1%} of sampled pixels lack some "
        f"bands and are unmixed from the rest. {1 - counted.mean():.1%} have fewer than "
        f"{min_bands}, and are nodata.",
        "min_bands": min_bands,
        "missing_by_band": rounded(shares(missing)),
    }


def _robust(repaired: np.ndarray, numbers: np.ndarray, feedback: Feedback) -> Summary:
    by_band = shares(repaired)
    if by_band.mean() > _MUCH_DAMAGE:
        feedback.warn(
            f"Robust mode replaces {by_band.mean():.0%} of all values, and some damage may "
            "remain. Leave out the worst bands (BAD_BANDS, --bad-bands)."
        )
    return {
        "title": "Robust mode",
        "summary": f"{by_band.mean():.2%} of sampled values were damaged and are replaced, most "
        f"often in band {numbers[by_band.argmax()]} ({by_band.max():.1%}).",
        "repaired_by_band": rounded(by_band),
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
        "weights": rounded(weights),
    }
