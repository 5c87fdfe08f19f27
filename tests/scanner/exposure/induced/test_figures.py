"""The internal E-field, the compliance distance and the drive factor, from fits to the outputs."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from geometry.antennas import Antenna
from probes.findings import Location, incomplete
from scanner.exposure.cloud import Point
from scanner.exposure.distance import compliance_distance_mm
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.extrapolation.fit import fit_field
from scanner.exposure.extrapolation.pattern_fit import FitSetting
from scanner.exposure.extrapolation.records import Induced, profile
from scanner.exposure.final_fit import final_estimates
from scanner.exposure.induced.potential import skin_depth_mm
from scanner.exposure.results import Worst
from scanner.exposure.worst_case import FittedLevel
from scanner.report.advice import lower_drive, next_steps
from tests.cli import nsscan
from tests.scanner.exposure.extrapolation.test_fit import PAD, ROUND, h_of, scanned
from tests.scanner.exposure.induced.references import fourier_peak
from tests.scanner.jobs import COIL, SUNK, decibels, pad, probes
from tests.scanner.jobs import scanned as run

PUBLIC_WB_M = 21.49e-6
"""The basic restriction, as a vector potential."""
DISTANCES_MM = np.linspace(0, 100, 21)


def fitted(points, *declared, carrier_hz=0.0):
    antennas = [Antenna(centre_mm=centre, size_mm=size) for centre, size, _ in declared]
    return fit_field(points, FitSetting(PAD, antennas, (), 0.0, 0.0, 12, carrier_hz))


def final(*given, **keys):
    (top,) = final_estimates(fitted(*given, **keys))
    return top


@cache
def true_potential():
    return fourier_peak(h_of(ROUND), [0, 0, 22], 3.0, 90.0)


def test_a_harmonic_adds_with_its_own_frequency_and_the_tolerance_raises_the_figures():
    carrier = h_of(ROUND)
    points = scanned(carrier, lambda at_mm: 0.5 * carrier(at_mm))
    fit = fitted(points, ROUND)
    (exact,) = final_estimates(fit)
    (loose,) = final_estimates(replace(fit, setting=replace(fit.setting, position_tolerance_mm=1)))
    assert 0 <= decibels(exact.induced.potential_wb_m, 1.5 * true_potential()) <= 1.5
    assert exact.induced.frequency_hz == pytest.approx((1e5 + 0.5 * 2e5) / 1.5, rel=0.01)
    nearer = fourier_peak(carrier, [0, 0, 21], 3.0, 90.0)
    assert loose.induced.potential_wb_m >= 1.5 * nearer
    assert loose.falloff.d_mm[1:] == pytest.approx(np.add(exact.falloff.d_mm[1:], 1))


def test_equivalent_sources_give_upper_ends_too():
    top = final(scanned(h_of(ROUND)))
    assert top.model == "equivalent sources"
    assert 0 <= decibels(top.induced.potential_wb_m, true_potential()) <= 6
    across = np.linspace(-40, 40, 41)
    for mm, upper in zip(top.falloff.d_mm[1:8], top.falloff.values[1:], strict=False):
        plane_mm = np.stack(np.meshgrid(across, across, 22 + mm), axis=-1).reshape(-1, 3)
        assert upper >= np.linalg.norm(h_of(ROUND)(plane_mm), axis=1).max()


def without_frequency(points):
    return [replace(point, components=()) for point in points[::3]]


@pytest.mark.parametrize(
    ("points", "declared", "keys", "code"),
    [
        (lambda: scanned(h_of(ROUND), axes_known=False)[::3], (), {}, "needs-direction"),
        (lambda: without_frequency(scanned(h_of(ROUND))), (ROUND,), {}, "needs-frequency"),
        (lambda: scanned(h_of((*ROUND[:2], 1e-3))), (ROUND,), {}, "no-fit"),
        (
            lambda: without_frequency(scanned(h_of(ROUND))),
            (ROUND,),
            {"carrier_hz": 1e5 * (skin_depth_mm(1e5) / 30) ** 2},
            "beyond-method",
        ),
    ],
)
def test_no_figure_where_the_method_does_not_hold(points, declared, keys, code):
    assert final(points(), *declared, **keys).induced.code == f"internal-e-{code}"


def fitted_side(upper, lower, potential_wb_m, hz=1e5, **where):
    """A reading of H, and a fit that halves every 10 mm."""
    point = Point("a", "top", "H", "final", (0, 0, 0), 1.0, 1.0, 20.0, d_sep_mm=0.0)
    keys = {"potential_wb_m": potential_wb_m, "estimate_wb_m": potential_wb_m, "frequency_hz": hz}
    place = {"position_mm": (0, 0, 0), "inward": (0, 0, 1), "body": "flat", "by_body_wb_m": {}}
    falloff = profile(DISTANCES_MM, upper * 0.5 ** (DISTANCES_MM / 10))
    level = FittedLevel(
        upper, upper, lower, (0, 0, 0), falloff=falloff, induced=Induced(**keys | place)
    )
    return replace(point, **where), level


def exposure_of(*sides, environment="uncontrolled", **context):
    fits = {}
    for point, level in sides:
        fits.setdefault(point.location, {})[point.probe] = level
    points = [point for point, _ in sides]
    return evaluate(points, environment, EvaluationContext(fits=fits, **context))


@pytest.mark.parametrize(("environment", "ratio"), [("uncontrolled", 1.0), ("controlled", 0.5)])
def test_the_ratio_adds_over_frequencies(environment, ratio):
    low = fitted_side(500, 400, 0.75 * PUBLIC_WB_M, probe="low")
    high = fitted_side(500, 400, 0.25 * PUBLIC_WB_M, 1e6, probe="high")
    (figure,) = exposure_of(low, high, environment=environment).internal_e
    assert figure.ratio == pytest.approx(ratio, rel=1e-3)
    assert figure.value == pytest.approx(0.75 * 13.5 + 0.25 * 135, rel=1e-3)


def test_transmitters_measured_apart_add_and_so_do_ratios_from_elsewhere():
    sides = [fitted_side(500, 400, 0.2 * PUBLIC_WB_M, configuration=n, transmitter=n) for n in "ab"]
    exposure = exposure_of(*sides, elsewhere=0.1)
    assert exposure.internal_e_ratio == pytest.approx(0.5, rel=1e-3)
    assert exposure.drive_factor == pytest.approx(0.9 * 90 / 1000)


@pytest.mark.parametrize(("upper", "share", "verdict"), [(50, 5, "pass"), (900, 0.1, "exceeded")])
def test_it_never_changes_the_verdict(upper, share, verdict):
    h = fitted_side(upper, 0.9 * upper, share * PUBLIC_WB_M)
    exposure = exposure_of(h, fitted_side(5, 4, 0, field="E"))
    assert (exposure.verdict, exposure.internal_e_ratio) == (verdict, pytest.approx(share, 1e-3))
    assert "never changes the verdict" in exposure.estimate_notes[0].message


def test_an_undecided_side_has_no_figure_and_then_there_is_no_total():
    exposure = exposure_of(fitted_side(900, 40, 1e-6), fitted_side(50, 40, 1e-7, side="front"))
    assert [figure.side for figure in exposure.internal_e] == ["front"]
    assert exposure.internal_e_ratio is None
    assert (
        "top, H: no internal E-field is given: the fit of H is undecided"
        in [*next_steps(exposure)][-1]
    )


def test_an_overload_leaves_no_figure():
    overload = incomplete("5.3.5.3", "It is overloaded.", "overload")
    exposure = exposure_of(fitted_side(900, 800, 1e-6), findings=[overload])
    assert (exposure.internal_e, exposure.drive_factor) == ((), None)
    assert ["overloaded" in line for line in next_steps(exposure)] == [True]


def distance_of(*sides, unfitted=(), elsewhere=0.0):
    exposure = exposure_of(*sides)
    results = [Worst(assessment="a", **dict(one)) for one in exposure.assessments[0].results]
    results += [results[0].model_copy(update={"side": "back", "ratio": one}) for one in unfitted]
    fits = {point.location: {"": level} for point, level in sides}
    assert Location("a", "", "", "back", "H") not in fits
    return compliance_distance_mm(results, fits, elsewhere, 0.0)


def test_the_distance_is_where_the_total_falls_to_one():
    side = fitted_side(720, 700, 1e-6)
    apart = [fitted_side(720, 700, 1e-6, configuration=n, transmitter=n) for n in "ab"]
    assert distance_of(side) == pytest.approx(30.05, abs=0.06)
    assert distance_of(side, elsewhere=0.75) == pytest.approx(50.05, abs=0.06)
    assert distance_of(*apart) == pytest.approx(40.05, abs=0.06)
    assert distance_of(side, unfitted=[0.9]) == pytest.approx(30.05, abs=0.06)
    assert distance_of(side, unfitted=[1.1]) is None, "nothing shows where that side falls"
    assert distance_of(fitted_side(1e6, 1e6, 1e-6)) is None


@pytest.mark.parametrize(("factor", "shown"), [(0.0959, "9.5%"), (0.999, "99%"), (0.5, "50%")])
def test_the_drive_is_rounded_down(factor, shown):
    assert f"At {shown} of" in lower_drive(factor)


@pytest.mark.slow
def test_a_bare_pad_over_the_limit_from_the_scan_to_the_annex(tmp_path):
    touch = {"name": "touch", "procedure": "surface", "separation_mm": 0, "extrapolate": True}
    job = pad(touch | {"sides": ["top"], "inaccessible": SUNK, "fields": ["H"]})
    job["simulation"]["coils"] = [COIL | {"current_a": 3}]
    ran, result = run(tmp_path, job, {"probes": probes(h={"element_axes": np.eye(3).tolist()})})
    assert (ran.code, result["verdict"]) == (3, "exceeded")
    field, (figure,) = h_of(((0, 0, 8), 40, 30)), result["internal_e"]
    true = 2 * math.pi * 127_700 * fourier_peak(field, [0, 0, 12], 2.0, 90.0)
    assert 0 <= decibels(figure["value"], true) <= 2
    assert figure["ratio"] == pytest.approx(figure["value"] / (1.35e-4 * 127_700))
    assert math.hypot(*figure["position_mm"][:2]) == pytest.approx(20, abs=2)
    true_mm = brentq(lambda mm: field(np.array([[0, 0, 12 + mm]]))[0, 2] - 90, 10, 80)
    assert 0 <= result["compliance_distance_mm"] - true_mm <= 3
    advice = ran.out.split("Verdict: ")[1].split("Uncertainty")[0].splitlines()[1:]
    assert len(advice) == 4
    assert f"{result['compliance_distance_mm']:.1f} mm" in advice[0]
    assert "never changes the verdict" in advice[-1]
    assert nsscan("report", tmp_path / "out").code == 0
    brief = (tmp_path / "out/brief.html").read_text("utf-8")
    numbers = [int(n) for n in re.findall(r'<h2[^>]*><span class="number">(\d+)<', brief)]
    assert numbers == list(range(1, numbers[-1] + 1))
    annex = brief.split("Annex: estimate")[-1]
    for part in (f"{figure['value']:.4g}", "<img", "Method", "Assumptions", "Validation"):
        assert part in annex
