"""The abundance solver beside scipy, brute force and the conditions for an optimum."""

import doctest
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import nnls

from m2pals_qgis.core.abundances import (
    CONSTRAINTS,
    AbundanceSolver,
    pivoting,
    solve_abundances,
    solve_gram,
)
from m2pals_qgis.core.abundances import solver as solver_module
from m2pals_qgis.core.errors import BandMismatchError, SettingError, UnusableDataError

BOUNDED = CONSTRAINTS[:2]


def mixtures(count, bands=40, size=150, noise=0.02, seed=0):
    """Smooth, alike endmembers, as real ones are, and sparse mixtures of them."""
    rng = np.random.default_rng([seed, count, bands])
    endmembers = 0.5 + 0.03 * rng.normal(size=(count, bands)).cumsum(axis=1)
    endmembers *= rng.uniform(0.2, 1, (count, 1))
    abundances = rng.dirichlet(np.full(count, min(1, 3 / count)), size)
    return endmembers, abundances @ endmembers + noise * rng.normal(size=(size, bands))


def reference(pixels, endmembers, constraint):
    if constraint == "none":
        return np.linalg.lstsq(endmembers.T, pixels.T, rcond=None)[0].T
    limit = 100 * len(endmembers)
    if constraint == "nonnegative":
        return np.array([nnls(endmembers.T, pixel, maxiter=limit)[0] for pixel in pixels])
    # Lawson and Hanson's least-distance form: exact, where a heavy row of ones is not.
    unit = np.eye(pixels.shape[1] + 1)[-1]
    systems = (np.vstack([(endmembers - pixel).T, np.ones(len(endmembers))]) for pixel in pixels)
    found = np.array([nnls(system, unit, maxiter=limit)[0] for system in systems])
    return found / found.sum(axis=1, keepdims=True)


def squared_residuals(pixels, endmembers, abundances):
    return ((pixels - abundances @ endmembers) ** 2).sum(axis=1)


def assert_optimal(pixels, endmembers, constraint, tolerance=1e-12):
    found = solve_abundances(pixels, endmembers, constraint)
    assert (found >= 0).all()
    if constraint == "sum-to-one":
        np.testing.assert_allclose(found.sum(axis=1), 1, rtol=1e-14)
    best = squared_residuals(pixels, endmembers, reference(pixels, endmembers, constraint))
    slack = tolerance * ((pixels**2).sum(axis=1) + (endmembers**2).sum(axis=1).max())
    assert (squared_residuals(pixels, endmembers, found) <= best + slack).all()
    return found


def brute_force(pixel, endmembers, constraint):
    candidates = [np.zeros(len(endmembers))] if constraint == "nonnegative" else []
    for size in range(1, len(endmembers) + 1):
        for members in map(list, itertools.combinations(range(len(endmembers)), size)):
            rows, x = endmembers[members], np.zeros(len(endmembers))
            if constraint == "nonnegative":
                x[members] = np.linalg.lstsq(rows.T, pixel, rcond=None)[0]
            else:
                rest = np.linalg.pinv((rows[1:] - rows[0]).T) @ (pixel - rows[0])
                x[members] = [1 - rest.sum(), *rest]
            if x.min() >= 0:
                candidates.append(x)
    return min(candidates, key=lambda x: np.linalg.norm(pixel - x @ endmembers))


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("count", [1, 2, 3, 5, 6, 9, 13, 14, 20, 75])
def test_equals_scipy(count, constraint):
    endmembers, pixels = mixtures(count, bands=90)
    pixels[0], pixels[1], pixels[2] = 0, -pixels[1], 30 * pixels[2]
    expected = reference(pixels, endmembers, constraint)
    found = solve_abundances(pixels, endmembers, constraint)
    np.testing.assert_allclose(found, expected, atol=1e-8, rtol=1e-8)
    from_gram = solve_gram(endmembers @ endmembers.T, pixels @ endmembers.T, constraint)
    np.testing.assert_allclose(from_gram, expected, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("constraint", BOUNDED)
def test_equals_brute_force_on_signed_data(constraint):
    rng = np.random.default_rng(1)
    for count in range(1, 6):
        endmembers, pixels = rng.normal(size=(count, 6)), rng.normal(size=(15, 6))
        expected = [brute_force(pixel, endmembers, constraint) for pixel in pixels]
        found = solve_abundances(pixels, endmembers, constraint)
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("count", [4, 10, 15])
@pytest.mark.parametrize("scale", [1e-60, 1e-6, 1e4, 1e60])
def test_the_unit_does_not_matter(count, scale, constraint):
    endmembers, pixels = mixtures(count)
    np.testing.assert_allclose(
        solve_abundances(pixels * scale, endmembers * scale, constraint),
        solve_abundances(pixels, endmembers, constraint),
        atol=1e-9,
    )


@pytest.mark.parametrize("count", [4, 10, 15])
def test_each_pixel_and_endmember_may_have_its_own_brightness(count):
    endmembers, pixels = mixtures(count)
    by_pixel = np.logspace(-30, 30, len(pixels))[:, None]
    by_endmember = np.logspace(-5, 5, count)
    found = solve_abundances(pixels * by_pixel, endmembers * by_endmember[:, None])
    expected = reference(pixels, endmembers, "nonnegative")
    np.testing.assert_allclose(found * by_endmember / by_pixel, expected, atol=1e-9)


@pytest.mark.parametrize("count", [4, 10, 15])
def test_an_undeclared_fill_value_still_sums_to_one(count):
    endmembers, pixels = mixtures(count, size=3)
    pixels[1], pixels[2] = -3.4e38, 3.4e38
    found = solve_abundances(pixels, endmembers, "sum-to-one")
    brightness = endmembers.sum(axis=1)
    np.testing.assert_array_equal(
        found[1:], np.eye(count)[[brightness.argmin(), brightness.argmax()]]
    )


@pytest.mark.parametrize("constraint", BOUNDED)
@pytest.mark.parametrize("count", [3, 5, 14])
@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-11, 0])
def test_nearly_and_wholly_dependent_endmembers(count, gap, constraint):
    for noise in (0, 0.02):
        endmembers, pixels = mixtures(count, size=80, noise=noise)
        wobble = gap * np.random.default_rng(2).normal(size=(2, 40))
        extra = np.array([endmembers[0], (endmembers[1] + endmembers[2]) / 2]) + wobble
        # Twins that agree to seven digits count as one, which costs less than their gap.
        tolerance = max(gap, 1e-12) if gap < 1e-7 else 1e-12
        assert_optimal(pixels, np.vstack([endmembers, extra]), constraint, tolerance)


@pytest.mark.parametrize("constraint", BOUNDED)
@pytest.mark.parametrize(
    ("count", "bands"), [(2, 1), (4, 3), (7, 6), (9, 4), (75, 6), (300, 4), (400, 70)]
)
def test_more_endmembers_than_bands(count, bands, constraint):
    endmembers, pixels = mixtures(count, bands, size=80)
    found = assert_optimal(pixels, endmembers, constraint)
    assert (found > 0).sum(axis=1).max() <= bands + 1
    # Of the many optima, a pixel gets the same one whatever its company.
    alone = solve_abundances(pixels[5:9], endmembers, constraint)
    np.testing.assert_allclose(alone, found[5:9], atol=1e-7)


@pytest.mark.parametrize("constraint", BOUNDED)
def test_small_whole_numbers_with_many_ties(constraint):
    rng = np.random.default_rng(3)
    for _ in range(60):
        count, bands = rng.integers(1, 16, 2)
        endmembers = rng.integers(-1, 3, (count, bands)).astype(float)
        pixels = rng.integers(-2, 4, (60, bands)).astype(float)
        found = solve_abundances(pixels, endmembers, constraint)
        gains = (pixels - found @ endmembers) @ endmembers.T
        if constraint == "sum-to-one":
            gains -= (gains * found).sum(axis=1, keepdims=True)
        assert found.min() >= 0
        assert gains.max() < 1e-8
        assert np.abs(gains * found).max() < 1e-8


def test_unconstrained_gives_the_shortest_fit():
    endmembers, pixels = mixtures(9, bands=5)
    expected = reference(pixels, endmembers, "none")
    np.testing.assert_allclose(solve_abundances(pixels, endmembers, "none"), expected, atol=1e-9)


@pytest.mark.parametrize("constraint", BOUNDED)
def test_the_first_of_equal_endmembers_gets_the_abundance(constraint):
    endmembers, pixels = mixtures(4)
    found = solve_abundances(pixels, endmembers[[0, 1, 2, 1, 3]], constraint)
    assert not found[:, 3].any()
    expected = reference(pixels, endmembers, constraint)
    np.testing.assert_allclose(found[:, [0, 1, 2, 4]], expected, atol=1e-9)


@pytest.mark.parametrize("count", [1, 4, 15])
def test_shade_takes_up_the_slack_only_under_sum_to_one(count):
    endmembers, pixels = mixtures(count)
    shaded, dark = np.vstack([np.zeros(40), endmembers]), 0.3 * pixels
    for constraint in ("nonnegative", "none"):
        found = solve_abundances(dark, shaded, constraint)
        assert not found[:, 0].any()
        np.testing.assert_allclose(found[:, 1:], reference(dark, endmembers, constraint), atol=1e-9)
    lit = reference(dark, endmembers, "nonnegative")
    expected = np.column_stack([1 - lit.sum(axis=1), lit])
    np.testing.assert_allclose(solve_abundances(dark, shaded, "sum-to-one"), expected, atol=1e-9)


def test_only_shade():
    pixels, shade = np.ones((2, 3)), np.zeros((1, 3))
    found = [solve_abundances(pixels, shade, constraint)[0, 0] for constraint in CONSTRAINTS]
    assert found == [0, 1, 0]


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("count", [4, 6, 12, 25])
def test_noiseless_pure_and_mixed_pixels_are_recovered(count, constraint):
    endmembers, _ = mixtures(count)
    truth = np.vstack([np.eye(count), (np.eye(count) + np.roll(np.eye(count), 1, 1)) / 2])
    found = solve_abundances(truth @ endmembers, endmembers, constraint)
    np.testing.assert_allclose(found, truth, atol=1e-9)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("noise", [1e-1, 1e-3, 1e-4, 1e-6, 1e-10])
def test_residuals_keep_their_digits(noise, constraint):
    endmembers, pixels = mixtures(6, noise=noise)
    found, residuals = AbundanceSolver(endmembers, constraint).solve_with_residuals(pixels)
    np.testing.assert_allclose(residuals, squared_residuals(pixels, endmembers, found), rtol=1e-5)
    assert residuals.mean() == pytest.approx(noise**2 * 34, rel=0.2, abs=0)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int64", "float32", ">f8"])
def test_any_type_and_order_of_pixels(dtype):
    endmembers, pixels = mixtures(5, size=20_000)
    stored = np.clip(pixels * 200, 0, 255).astype(dtype)
    solver = AbundanceSolver(endmembers * 200)
    expected = solver.solve_with_residuals(stored.astype(float))
    np.testing.assert_allclose(
        expected[0][::501], reference(stored[::501] / 200, endmembers, "nonnegative"), atol=1e-5
    )
    for view in (stored, np.asfortranarray(stored), stored.repeat(2, axis=1)[:, ::2]):
        view.flags.writeable = False
        for found, wanted in zip(solver.solve_with_residuals(view), expected):
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("count", [4, 10, 15])
def test_pixels_that_are_not_finite_get_nan_and_spoil_no_other(count, constraint):
    endmembers, pixels = mixtures(count)
    solver = AbundanceSolver(np.vstack([endmembers, np.zeros(40)]), constraint)
    expected = solver.solve(pixels)
    pixels[0, 3], pixels[1, 5], expected[:2] = np.nan, np.inf, np.nan
    found, residuals = solver.solve_with_residuals(pixels)
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert np.isnan(residuals).tolist() == [True, True] + [False] * 148
    assert solver.solve(pixels[:0]).shape == (0, count + 1)


@pytest.mark.parametrize("constraint", BOUNDED)
def test_pixels_that_pivoting_does_not_settle_are_still_exact(constraint, monkeypatch):
    monkeypatch.setattr(pivoting, "_ROUNDS", 1)
    endmembers, pixels = mixtures(9)
    assert_optimal(pixels, endmembers, constraint)


@pytest.mark.parametrize("constraint", BOUNDED)
@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("count", [7, 12, 20])
def test_a_wrong_start_does_not_change_the_result(count, share, constraint):
    endmembers, pixels = mixtures(count, size=500)
    start = np.random.default_rng(5).random((len(pixels), count)) < share
    found = solve_gram(endmembers @ endmembers.T, pixels @ endmembers.T, constraint, start)
    np.testing.assert_allclose(found, reference(pixels, endmembers, constraint), atol=1e-9)


@pytest.mark.parametrize("count", [6, 15])
def test_threads_may_share_a_solver(count):
    endmembers, pixels = mixtures(count, size=8000)
    solver = AbundanceSolver(endmembers, "sum-to-one")
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(solver.solve, np.split(pixels, 16)))
    np.testing.assert_allclose(np.vstack(parts), solver.solve(pixels), atol=1e-10)


@pytest.mark.parametrize("constraint", BOUNDED)
def test_a_real_library_of_75_alike_spectra(data, constraint):
    path = data / "berlin" / "library_wide.csv"
    library = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 2:]
    rng = np.random.default_rng(4)
    pixels = rng.dirichlet(np.full(75, 0.05), 100) @ library + rng.normal(0, 0.003, (100, 177))
    found = solve_abundances(pixels, library, constraint)
    np.testing.assert_allclose(found, reference(pixels, library, constraint), atol=1e-7)


@pytest.mark.parametrize("constraint", BOUNDED)
@pytest.mark.parametrize("count", [4, 5, 8, 12, 20])
def test_a_window_of_pixels_equals_scipy(count, constraint):
    """Many pixels take other paths than few."""
    endmembers, pixels = mixtures(count, size=17_000)
    found = solve_abundances(pixels, endmembers, constraint)[::97]
    np.testing.assert_allclose(found, reference(pixels[::97], endmembers, constraint), atol=1e-9)


def test_bad_input_is_named():
    with pytest.raises(SettingError, match="sum-to-one"):
        AbundanceSolver(np.eye(2), "simplex")
    with pytest.raises(BandMismatchError, match="2 bands"):
        AbundanceSolver(np.eye(2)).solve(np.ones((4, 3)))
    with pytest.raises(UnusableDataError, match="missing"):
        AbundanceSolver([[1, np.nan]])
    with pytest.raises(UnusableDataError, match="at least one"):
        AbundanceSolver(np.empty((0, 3)))


def test_the_example_in_the_docstring():
    assert tuple(doctest.testmod(solver_module)) == (0, 2)
