import warnings

import numpy as np
import pytest
from scipy.stats import theilslopes

from m2pals_qgis.core.trend import DAYS_A_YEAR, Trend, median_with_gaps


@pytest.mark.parametrize("dates", [1, 2, 7, 20])
def test_with_gaps_they_are_numpy_s_median_and_scipy_s_slope(dates):
    rng = np.random.default_rng(dates)
    days = np.sort(rng.choice(600, dates, replace=False))
    values = np.where(rng.random((dates, 30)) < 0.4, np.nan, rng.random((dates, 30)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        np.testing.assert_allclose(median_with_gaps(values), np.nanmedian(values, axis=0))
    expected = [
        theilslopes(column[known], days[known] / DAYS_A_YEAR)[0] if known.sum() >= 3 else np.nan
        for column, known in zip(values.T, ~np.isnan(values.T))
    ]
    np.testing.assert_allclose(Trend(days).of(values), expected)


def test_seasons_and_missed_clouds_are_no_trend():
    rng = np.random.default_rng(0)
    days = np.arange(0, 920, 10)  # from one summer to the third winter
    years = days / DAYS_A_YEAR
    values = 0.6 + 0.2 * np.sin(2 * np.pi * years) - 0.02 * years
    values[rng.choice(len(days), 8, replace=False)] = 0
    assert abs(theilslopes(values, years)[0] + 0.02) > 0.015
    assert Trend(days).of(values) == pytest.approx(-0.02, abs=0.01)
