"""Each rule on both sides of its threshold. The figures are those of 5.3.1 and 5.3.6."""

import numpy as np
import pytest

from geometry.antennas import Antenna
from geometry.scene import Obstacle, Scene
from plans.model.eut import EutKeys
from plans.rules.stand_off import (
    StandOff,
    counts_as_at_separation,
    spread_findings,
    why_waiver_fails,
)
from tests import oracles
from tests.geometry import rigs

PAD = rigs.enclosure(oracles.solid_box([300, 300, 12], [0, 0, -12]))


def eut(*sizes_mm, **keys):
    antennas = tuple(Antenna(size_mm=size, centre_mm=(0, 0, 0)) for size in sizes_mm)
    return EutKeys(name="pad", antennas=antennas, **keys)


def holds(heights_mm, keys, waiver=None, obstacles=(), margin_mm=0.0):
    """Whether a 12 mm probe may measure at each height above the pad's middle."""
    rule = StandOff.of(
        Scene(PAD, None, tuple(one.placed({}) for one in obstacles)), keys, 12.0, waiver
    )
    return rule.holds(np.outer(heights_mm, [0, 0, 1]), margin_mm).tolist()


def test_d_meas_is_at_least_1_7_d_p_unrounded():
    assert holds([20, 20.399, 20.4, 500], eut()) == [False, False, True, True]
    assert holds([20.424, 20.425], eut(), margin_mm=0.025) == [False, True]


def test_an_unknown_d_p_is_the_housings_diameter():
    assert rigs.probe(antenna_size_mm=None, tip_radius_mm=9).d_p_mm == 18


def test_a_waiver_is_never_assumed():
    assert holds([10], eut(200, all_metal_declared=True)) == [False]


@pytest.mark.parametrize(
    ("sizes_mm", "valid"),
    [
        ([120], True),
        ([119.9], False),
        ([(30, 120)], True),
        ([(100, 100)], False),  # the longer side counts, not the diagonal
        ([40, 120], True),
        ([], False),  # nor does the enclosure, large as it is
    ],
)
def test_a_small_probe_is_at_most_a_tenth_of_the_largest_antenna(sizes_mm, valid):
    assert holds([10], eut(*sizes_mm), "small-probe") == [valid]
    assert (why_waiver_fails("small-probe", 12.0, eut(*sizes_mm)) is None) == valid


def test_no_metal_needs_the_job_to_vouch_for_its_list():
    assert holds([10], eut(), "no-metal") == [False]
    assert "all_metal_declared = true" in why_waiver_fails("no-metal", 12.0, eut())
    assert holds([10], eut(all_metal_declared=True), "no-metal") == [True]


@pytest.mark.parametrize(
    ("apart_mm", "metallic", "valid"), [(20.41, True, True), (20.39, True, False), (5, False, True)]
)
def test_no_metal_lies_within_1_7_d_p_of_a_waived_point(apart_mm, metallic, valid):
    plate = Obstacle(box_mm=(2, 50, 50), position_mm=(apart_mm + 1, 0, 0), metallic=metallic)
    keys = eut(all_metal_declared=True)
    # The second point meets equation 1, and needs no waiver.
    assert holds([10, 21], keys, "no-metal", (plate,)) == [valid, True]


def test_a_metal_enclosure_counts_as_metal():
    keys = eut(all_metal_declared=True, metallic=True)
    assert holds([20.3, 20.4], keys, "no-metal") == [False, True]


@pytest.mark.parametrize(("d_meas_mm", "counts"), [(22, True), (25.125, True), (25.126, False)])
def test_a_reading_counts_up_to_a_tenth_plus_the_tolerance_beyond_d_sep(d_meas_mm, counts):
    assert counts_as_at_separation(d_meas_mm, 25, 0.025) == counts


@pytest.mark.parametrize(
    ("keys", "tolerance_mm", "clauses"),
    [
        ({"element_spread_mm": 0.6}, 5, []),
        ({"element_spread_mm": 0.601}, 0, ["5.3.6.2"]),
        ({"axes": 1}, 0.6, []),
        ({"axes": 1}, 0.601, ["5.3.6.3"]),
        ({"axes": 1, "eccentricity_mm": 0.25}, 0.1, []),
        ({"axes": 1, "eccentricity_mm": 0.251}, 0.1, ["5.3.6.3"]),
        ({"element_spread_mm": 7, "element_offsets_mm": 5 * np.eye(3)}, 0.6, []),
        ({"element_spread_mm": 7, "element_offsets_mm": 5 * np.eye(3)}, 0.601, ["5.3.6.3"]),
    ],
)
def test_the_three_components_lie_within_a_twentieth_of_d_p(keys, tolerance_mm, clauses):
    findings = spread_findings(rigs.probe(**keys), tolerance_mm)
    assert [(each.severity, each.clause) for each in findings] == [("error", c) for c in clauses]
