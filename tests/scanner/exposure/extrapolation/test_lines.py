"""The regression table, against SciPy and the textbook's formulas."""

import numpy as np
import pytest
from scipy import optimize, stats

from scanner.exposure.extrapolation.lines import fit_lines, scatter
from scanner.exposure.extrapolation.records import Samples

D_MM = 20.4 * np.geomspace(1, 2.5, 12)


def on_axis(d_mm, noise=0.005, seed=0):
    """H of a 40 mm loop 5 mm inside the enclosure."""
    scattered = np.exp(np.random.default_rng(seed).normal(0, noise, len(d_mm)))
    return 1e6 / (20**2 + (d_mm + 5) ** 2) ** 1.5 * scattered


def table(values, field="H", separation_mm=0.0):
    return {row.model: row for row in fit_lines(field, D_MM, values, separation_mm)}


def test_the_linear_row_is_scipys_regression():
    values = on_axis(D_MM)
    row, theirs = table(values)["linear"], stats.linregress(D_MM, values)
    reach = stats.t.ppf(0.975, 10) * theirs.intercept_stderr
    assert row.count == 12
    assert row.estimate == pytest.approx(theirs.intercept)
    assert row.multiple_r == pytest.approx(abs(theirs.rvalue))
    assert row.interval == pytest.approx((theirs.intercept - reach, theirs.intercept + reach))
    assert row.equation == f"{theirs.intercept:.5g} − {-theirs.slope:.5g}·d"


@pytest.mark.parametrize("separation_mm", [0.0, 10.0])
@pytest.mark.parametrize(("model", "degree"), [("quadratic", 2), ("cubic", 3)])
def test_polynomial_rows_follow_the_normal_equations(model, degree, separation_mm):
    values = on_axis(D_MM)
    design, at = (np.vander(d_mm, degree + 1) for d_mm in (D_MM, [separation_mm]))
    inverse = np.linalg.inv(design.T @ design)
    coefficients, freedom = inverse @ design.T @ values, 11 - degree
    variance = np.sum((design @ coefficients - values) ** 2) / freedom
    estimate = (at @ coefficients).item()
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(variance * at @ inverse @ at.T).item()
    row = table(values, separation_mm=separation_mm)[model]
    assert row.estimate == pytest.approx(estimate, rel=1e-5)
    assert row.standard_error == pytest.approx(np.sqrt(variance), rel=1e-5)
    assert row.multiple_r == pytest.approx(np.corrcoef(design @ coefficients, values)[0, 1])
    assert 1 - row.r_squared == pytest.approx(freedom * variance / (12 * values.var()), rel=1e-5)
    assert 1 - row.adjusted_r_squared == pytest.approx(variance / values.var(ddof=1), rel=1e-5)
    assert row.interval == pytest.approx((estimate - reach, estimate + reach), rel=1e-5)


def test_the_exponential_is_a_spreadsheets_trend_line():
    values = on_axis(D_MM)
    theirs = stats.linregress(D_MM, np.log(values))
    reach = stats.t.ppf(0.975, 10) * theirs.intercept_stderr
    row = table(values)["exponential"]
    assert row.estimate == pytest.approx(np.exp(theirs.intercept))
    assert row.interval == pytest.approx(np.exp(theirs.intercept + np.array([-reach, reach])))


def test_the_held_out_error_is_that_of_the_closest_quarter():
    values = on_axis(D_MM)
    far, _ = optimize.curve_fit(lambda d, a, b, c: a + b * d + c * d**2, D_MM[3:], values[3:])
    misses = np.polyval(far[::-1], D_MM[:3]) / values[:3] - 1
    expected = 20 * np.log10(1 + np.sqrt(np.mean(misses**2)))
    assert table(values)["quadratic"].held_out_db == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_order_rises_until_the_adjusted_r_squared_stops_improving(seed):
    values = on_axis(D_MM, 0.02, seed)
    variances = [
        np.polyfit(D_MM - 35, values, degree, full=True)[1].item() / (11 - degree)
        for degree in range(1, 7)
    ]
    highest = 1 + np.argmax(np.append(np.diff(variances) >= 0, True))
    names = ["linear", "quadratic", "cubic", "quartic", "quintic", "sextic"]
    assert [name for name in names if name in table(values)] == names[:highest]


def test_a_charges_law_is_found_for_e_and_never_offered_for_h():
    values = 5000 / (D_MM + 4) ** 2
    assert table(values, "E")["inverse square"].estimate == pytest.approx(5000 / 16)
    assert fit_lines("E", D_MM, values, 0)[0].model == "inverse square"
    assert "inverse square" not in table(values, "H")


@pytest.mark.parametrize("seed", range(10))
def test_the_best_line_is_never_one_that_could_go_anywhere(seed):
    low, high = fit_lines("H", D_MM, on_axis(D_MM, 0.01, seed), 0)[0].interval
    assert 0 < low < high < 1.5 * low


@pytest.mark.parametrize(
    ("d_mm", "values"), [(D_MM[:4], on_axis(D_MM[:4])), (D_MM, np.zeros(12)), (D_MM, np.ones(12))]
)
def test_samples_that_bear_no_fit_give_no_table(d_mm, values):
    assert fit_lines("H", d_mm, values, 0) == ()


@pytest.mark.parametrize("noise", [0, 0.005, 0.02])
def test_the_scatter_is_the_noise_that_was_added(noise):
    d_mm = np.tile(D_MM, 20)
    sides = np.repeat(np.arange(20).astype(str), 12)
    samples = Samples(np.zeros((240, 3)), d_mm, on_axis(d_mm, noise), sides, np.full(240, "fit"))
    assert scatter(samples) == pytest.approx(noise, rel=0.15, abs=3e-4)
