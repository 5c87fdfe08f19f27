"""Which results deserve the full effort."""

import pytest

from plans.model.risk import Risk


def tasks(*keys, elsewhere=0.0):
    shared = {}
    return [Risk(100.0, *key, elsewhere=elsewhere, ratios=shared) for key in keys]


def test_without_an_analysis_everything_matters():
    assert Risk().matters(1e-9)


def test_a_ratio_over_three_tenths_matters_beside_any_worst_case():
    (h,) = tasks(("H",))
    h.note(5000.0)
    assert [h.matters(level) for level in (20.0, 30.0)] == [False, True]


def test_the_worst_case_matters_however_low_it_is():
    (h,) = tasks(("H",))
    h.note(2.0)
    assert [h.matters(level) for level in (1.0, 1.9)] == [False, True]


@pytest.mark.parametrize(("level", "matters"), [(7.0, False), (12.0, True)])
def test_the_weaker_fields_worst_case_matters_from_a_tenth_of_its_limit(level, matters):
    e, h = tasks(("E",), ("H",))
    h.note(60.0)
    e.note(level)
    assert e.matters(level) is matters


def test_each_transmitter_has_a_worst_case_of_its_own():
    strong, weak = tasks(("H", "a"), ("H", "b"))
    strong.note(60.0)
    weak.note(3.0)
    assert weak.matters(3.0)
    assert not strong.matters(3.0)


def test_other_transmitters_use_up_what_is_allowed():
    one, other = tasks(("H", "a"), ("H", "b"), elsewhere=0.1)
    other.note(30.0)
    assert one.allowed == pytest.approx(60.0)  # Equation 14: 1 - 0.1 - 0.3.
