"""However a table is dressed up, a field over the limit never passes, and a plain one is read."""

import random

import pytest

from geometry.records import InputError
from probes.files.measurements import spectrum_reading, waveform_reading
from scanner import api
from tests.probes import disguises

LIMIT = 90


def spectrum(path):
    reading = spectrum_reading([path], "H")
    return reading.value, not reading.valid


def waveform(path):
    reading = waveform_reading([path], "H", range_hz=(3e3, 5e3))
    # So short a record is always incomplete, which must not hide a file read in part.
    doubts = {each.code for each in reading.findings if each.forbids_pass}
    return reading.value, bool(doubts & {"numbers-left-over", "axis-missing", "overload"})


def points(path):
    exposure = api.analyse(path)
    return exposure.ter * LIMIT, exposure.verdict == "incomplete"


def outcomes(read, level, seeds, path):
    """For each seed, the table and what was read: None for a refusal."""
    for seed in seeds:
        table = getattr(disguises, read.__name__)(random.Random(seed), level)
        path.write_text(table.text, encoding="utf-8")
        try:
            yield table, read(path)
        except InputError:
            yield table, None


@pytest.mark.parametrize(("read", "count"), [(spectrum, 150), (waveform, 50), (points, 40)])
def test_a_table_over_the_limit_never_passes(tmp_path, read, count):
    # The window of 0.2 ms spans two samples: the strongest, and one a ninth of it.
    level, expected = (140, 140 * (41 / 81) ** 0.5) if read is waveform else (100, 100)
    right = 0
    for table, outcome in outcomes(read, level, range(count), tmp_path / "table.csv"):
        if outcome:
            value, is_doubted = outcome
            assert value > LIMIT or is_doubted, table.text
            right += value == pytest.approx(expected, rel=1e-3)
        if table.is_fair:
            assert outcome == (pytest.approx(expected, rel=1e-3), False), table.text
    assert right > 0.6 * count


@pytest.mark.parametrize("read", [spectrum, points])
def test_the_same_under_the_limit_passes_unless_it_hides_something(tmp_path, read):
    for table, outcome in outcomes(read, 60, range(1000, 1040), tmp_path / "table.csv"):
        if table.is_fair:
            assert outcome == (pytest.approx(60, rel=1e-3), False), table.text
