import pytest

from geometry.records import InputError
from probes.signal.units import find_factor_unit, hertz, level_unit


@pytest.mark.parametrize(
    ("value", "unit", "quantity", "expected"),
    [
        (0, "dBm", "V", 0.2236),
        (106.99, "dBµV", "V", 0.2236),
        (106.99, "DBUV", "V", 0.2236),
        (60, "dB(μV)", "V", 1e-3),
        (-20, "dBmV", "V", 1e-4),
        (5, "Volt", "V", 5),
        (5, "MV", "V", 5e-3),
        (120, "dBuV/m", "E", 1),
        (0.083, "kV/m", "E", 83),
        (3, "A/m RMS", "H", 3),
        (1.2566, "µT", "H", 1),
        (94.955, "uT", "H", 75.56),
        (-118.02, "dB(T)", "H", 1),
        (121.98, "dBpT", "H", 1),
        (12.566, "mG", "H", 1),
        (1, "Oe", "H", 79.577),
    ],
)
def test_levels(value, unit, quantity, expected):
    found = level_unit(unit)
    assert found.quantity == quantity
    assert found.linear(value) == pytest.approx(expected, rel=1e-3)
    assert found.written(expected) == pytest.approx(value, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("unit", ["dB", "W/m2", "A/m peak", ""])
def test_unknown_units_are_refused(unit):
    with pytest.raises(InputError, match="not a unit of level"):
        level_unit(unit)


def test_percent_of_limit_is_refused():
    with pytest.raises(InputError, match="weighted"):
        level_unit("% ICNIRP")


@pytest.mark.parametrize(
    ("unit", "quantity", "per_volt"),
    [
        ("dB/m", "E", 10),
        ("dB(m⁻¹)", "E", 10),
        ("dB(S/m)", "H", 10),
        ("dB(1/Ωm)", "H", 10),
        ("dB(µA/m/µV)", "H", 10),
        ("dB(pT/µV)", "H", 10 / 1.2566),
        ("µT/V", "H", 20 / 1.2566),
    ],
)
def test_factor_units(unit, quantity, per_volt):
    found = find_factor_unit(unit)
    assert (found.quantity, found.linear(20)) == (quantity, pytest.approx(per_volt, rel=1e-4))


def test_a_level_is_no_factor():
    assert [find_factor_unit(each) for each in ("dBm", "dBV/m", "A/m")] == [None] * 3


def test_frequencies_in_messages():
    assert [hertz(each) for each in (50, 127_740, 1e7)] == ["50 Hz", "127.7 kHz", "10 MHz"]
