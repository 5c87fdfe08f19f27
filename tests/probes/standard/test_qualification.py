from datetime import date

import pytest
from pydantic import ValidationError

from probes.findings import incomplete
from probes.readings import Component, Reading
from probes.spec import Calibration, Emission, ProbeSpec
from probes.standard.frequency_range import assessed_range, range_gaps, survey_findings
from probes.standard.qualification import beyond_linear_range, qualify

TODAY = date(2026, 6, 1)
CARRIER = Emission(frequency_hz=127.7e3)
CERTIFICATE = {
    "date": date(2026, 1, 15),
    "range_hz": (3e3, 10e6),
    "sensitivity": 1.0,
    "flatness_db": 1.0,
    "linear_range": (1.0, 1000.0),
    "linearity_db": 0.5,
    "isotropy_db": 1.0,
}


def probe(certificate=None, **keys):
    shape = {"tip_radius_mm": 8, "shaft_radius_mm": 4, "shaft_length_mm": 300}
    calibration = Calibration(**CERTIFICATE | (certificate or {}))
    usual = {"field": "H", "driver": "manual", "axes": 3, "calibration": calibration}
    return ProbeSpec(**shape | usual | keys)


def key_errors(*specs, emissions=(CARRIER,), environment="uncontrolled", **options):
    probes = {f"p{index}": spec for index, spec in enumerate(specs)}
    findings = qualify(probes, emissions, environment, TODAY, **options)
    return [(each.severity, each.clause) for each in findings if each.severity != "info"]


def spectrum(*lines, **keys):
    components = tuple(Component(frequency_hz=hz, x=level) for hz, level in lines)
    return Reading(components=components, duration_s=1.0, **keys)


def test_a_probe_exactly_on_every_limit_qualifies():
    assert key_errors(probe(), probe(field="E")) == []


@pytest.mark.parametrize(
    ("certificate", "clause"),
    [
        ({"range_hz": (9e3, 10e6)}, "5.3.4"),
        ({"range_hz": (3e3, 400e3)}, "5.3.4"),
        ({"sensitivity": 1.01}, "5.3.5.1"),
        ({"flatness_db": 1.01}, "5.3.5.2"),
        ({"weighted": True}, "5.3.5.2"),
        ({"linear_range": (28.5, 1000.0)}, "5.3.5.3"),  # 90 A/m - 10 dB = 28.46
        ({"linear_range": (1.0, 160.0)}, "5.3.5.3"),  # 90 A/m + 5 dB = 160.05
        ({"linearity_db": 0.51}, "5.3.5.3"),
        ({"isotropy_db": 1.01}, "5.3.6.2"),
        ({"isotropy_db": None}, "5.3.6.2"),
        ({"date": date(2026, 6, 2)}, "5.3.5"),
        ({"date": date.max}, "5.3.5"),
        ({"date": date(2024, 5, 31)}, "5.3.5"),
        ({"due": date(2026, 5, 31)}, "5.3.5"),
    ],
)
def test_each_shortfall_is_one_error_with_its_clause(certificate, clause):
    assert key_errors(probe(certificate)) == [("error", clause)]


def test_a_calibration_holds_through_its_due_date():
    assert key_errors(probe({"date": date(2023, 6, 1), "due": TODAY})) == []


def test_the_linear_range_follows_the_level_in_use():
    tight = probe({"linear_range": (28.4, 160.1)})
    assert key_errors(tight) == []
    assert key_errors(tight, environment="controlled") == [("error", "5.3.5.3")]
    assert key_errors(tight, relaxation=1.5) == [("error", "5.3.5.3")]
    assert key_errors(probe({"linear_range": (26.2, 147.7)}, field="E"), relaxation=5) == []


def test_the_sar_based_level_needs_a_far_more_sensitive_probe():
    assert key_errors(probe(), sar=True) == [("error", "5.3.5.1"), ("error", "5.3.5.3")]
    fine = {"sensitivity": 0.01, "linear_range": (0.023, 200.0)}  # 0.073 A/m - 10 dB at 10 MHz
    assert key_errors(probe(fine), sar=True) == []
    assert key_errors(probe({"sensitivity": 0.25, "linear_range": (0.5, 200.0)},
                            range_hz=(3e3, 400e3)), sar=True) == []  # fmt: skip


def test_a_real_probe_without_calibration_is_told_the_keys():
    (finding,) = qualify({"h": probe(calibration=None)}, [CARRIER], "uncontrolled", TODAY)
    assert finding.severity == "error"
    assert "[probes.h.calibration]" in finding.message
    assert all(key in finding.message for key in CERTIFICATE)


def test_a_simulated_probe_is_ideal_unless_it_has_a_certificate():
    simulated = {"simulated": ["p0"]}
    assert key_errors(probe(calibration=None), emissions=(), sar=True, **simulated) == []
    assert key_errors(probe({"flatness_db": 2.0}), **simulated) == [("error", "5.3.5.2")]


@pytest.mark.parametrize(
    ("keys", "allowed"),
    [
        ({}, True),
        ({"modulation": "modulated", "obw_hz": 999}, True),
        ({"modulation": "modulated", "obw_hz": 1000}, False),
        ({"modulation": "modulated"}, False),
        ({"obw_hz": 5000}, False),
        ({"modulation": "aperiodic"}, False),
    ],
)
def test_the_emissions_decide_the_domain(keys, allowed):
    emissions = [CARRIER, Emission(frequency_hz=100e3, **keys)]
    assert key_errors(probe(), emissions=emissions) == ([] if allowed else [("error", "5.3.3")])
    assert key_errors(probe(domain="time"), emissions=emissions) == []


def test_undeclared_emissions_forbid_a_pass_in_the_frequency_domain():
    assert key_errors(probe(), emissions=()) == [("incomplete", "5.3.3")]
    assert key_errors(probe(domain="time"), emissions=()) == []


@pytest.mark.parametrize("keys", [{"axes": 1}, {"element_offsets_mm": ((0, 0, 1),) * 3}])
def test_sequential_measurement_is_for_the_frequency_domain(keys):
    assert key_errors(probe(**keys)) == []
    assert key_errors(probe(domain="time", **keys)) == [("error", "5.4.3.1")]


def test_set_ups_share_the_range_in_the_frequency_domain_only():
    low, high = probe(range_hz=(1.0, 400e3)), probe(range_hz=(100e3, 30e6))
    assert assessed_range([high, low]) == [(3e3, 10e6)]
    assert range_gaps([high, low]) == []
    assert key_errors(low, high) == []
    assert key_errors(low, probe(range_hz=(100e3, 10e6), domain="time")) == [("error", "5.3.4")]


def test_gaps():
    probes = [probe(range_hz=(9e3, 1e5)), probe(range_hz=(2e4, 5e4)), probe(range_hz=(2e5, 1e6))]
    assert range_gaps(probes) == [(3e3, 9e3), (1e5, 2e5), (1e6, 10e6)]


@pytest.mark.parametrize("keys", [{"frequency_hz": 6.78e6}, {"highest_hz": 500e3}])
def test_a_declared_emission_outside_the_range_is_an_error(keys):
    emission = Emission(**{"frequency_hz": 110e3} | keys)
    assert key_errors(probe(range_hz=(3e3, 400e3)), emissions=[emission]) == [("error", "5.3.4")]


def test_a_carrier_given_in_kilohertz_does_not_allow_the_frequency_domain():
    emissions = [Emission(frequency_hz=127.7)]
    assert key_errors(probe(), emissions=emissions) == [("incomplete", "5.3.3")]


def test_a_range_given_in_kilohertz_is_an_error():
    assert key_errors(probe(range_hz=(3, 400), domain="time"), emissions=()) == [("error", "5.3.4")]


@pytest.mark.parametrize(
    ("survey", "severity"),
    [
        (spectrum((128e3, 50.0), (5e3, 0.9)), "info"),
        (spectrum((128e3, 50.0), (5e3, 1.1)), "incomplete"),  # 33 dB down, but above sensitivity
        (spectrum((128e3, 5.0), (5e3, 0.6)), "incomplete"),  # below sensitivity, but 18 dB down
        (spectrum((128e3, 5.0), (5e3, 0.4)), "info"),
        (spectrum((128e3, 50.0), findings=(incomplete("5.3.5.3", "Overloaded."),)), "incomplete"),
        (Reading(instantaneous=3.0, duration_s=1.0), "incomplete"),
        (None, "incomplete"),
    ],
)
def test_a_reduced_range_needs_both_conditions(survey, severity):
    (finding,) = survey_findings([probe(range_hz=(9e3, 10e6))], survey)
    assert (finding.severity, finding.clause) == (severity, "5.3.4")
    assert survey_findings([probe()], survey) == []


def test_a_reading_above_the_linear_range_forbids_a_pass():
    assert beyond_linear_range(probe(), spectrum((1e5, 1000.0))) == []
    (finding,) = beyond_linear_range(probe(), spectrum((1e5, 900.0), (3e5, 101.0)))
    assert (finding.severity, finding.clause) == ("incomplete", "5.3.5.3")


@pytest.mark.parametrize(
    "keys", [{"range_hz": (1e7, 3e3)}, {"linear_range": (9.0, 1.0)}, {"due": date(2020, 1, 1)}]
)
def test_a_certificate_out_of_order_is_refused(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        Calibration(**CERTIFICATE | keys)


@pytest.mark.parametrize("keys", [{"highest_hz": 1e4}, {"duty_factor": 25}])
def test_an_impossible_emission_is_refused(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        Emission(frequency_hz=1e5, **keys)
