import io

import numpy as np
import pytest

from geometry.records import InputError
from plans.eut_types.wpt import Wpt
from plans.procedures.surface import Surface
from scanner.results.shutdown import read_shutdowns, shutdown_obligations

RATE_HZ = 20_000


def carrier(*spans, length_s=2.0):
    """A 3 kHz field on x and z, with each (start, end, amplitude) laid over silence."""
    times = np.arange(round(length_s * RATE_HZ)) / RATE_HZ
    level = np.full(len(times), 0.01)
    for start_s, end_s, amplitude in spans:
        level[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)] = amplitude
    return np.outer(level * np.cos(2 * np.pi * 3000 * times), [3.0, 0.0, 4.0])


def measured(samples, keys=None, **record):
    file = io.BytesIO()
    np.save(file, samples)
    record = {"waveform": "scope\\off.npy", "rate_hz": RATE_HZ, "removed_s": 0.2} | record
    assessments = [
        Surface(name="other", separation_mm=25),
        Wpt(name="pad", shutdown=record, **keys or {}),
    ]
    (shutdown,) = read_shutdowns(assessments, lambda name: file.getvalue())
    return shutdown


def status(shutdown, **keys):
    """That of the obligation of C.2.3, or None if the source is scanned energised."""
    source = Wpt(name="pad", shutdown={"waveform": "off.npy"}, **keys)
    return next((owed.proof.status for owed in shutdown_obligations([source], [shutdown])), None)


@pytest.mark.parametrize(
    ("time_s", "expected"), [(0.35, "measured"), (0.999, "measured"), (1.0, "open"), (1.3, "open")]
)
def test_the_source_must_power_down_in_less_than_a_second(time_s, expected):
    shutdown = measured(carrier((0, 0.2 + time_s, 10)))
    assert (shutdown.assessment, shutdown.time_s) == ("pad", pytest.approx(time_s))
    assert (shutdown.off_s, shutdown.limit_s) == pytest.approx((0.2 + time_s, 1.2))
    assert status(shutdown) == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({"after_removal": True}, None), ({"removal_measures": "A lid locks."}, "waived")],
)
def test_a_slow_source_may_be_assessed_energised_or_guarded(keys, expected):
    assert status(measured(carrier((0, 1.5, 10)), keys), **keys) == expected


@pytest.mark.parametrize(("rest", "time_s"), [(0.99, 0.3), (1.01, None)])
def test_off_is_20_db_under_the_level_before_the_removal(rest, time_s):
    """The current rises once the load has gone, which must not raise the threshold."""
    shutdown = measured(carrier((0, 2, rest), (0, 0.21, 10), (0.21, 0.5, 30)))
    assert shutdown.time_s == pytest.approx(time_s)


@pytest.mark.parametrize(("ping_s", "time_s"), [(0.07, 0.3), (0.05, 1.165), (0, 1.165)])
def test_only_declared_pings_do_not_count_as_still_on(ping_s, time_s):
    samples = carrier((0, 0.5, 10), (0.8, 0.865, 8), (1.3, 1.365, 8))
    assert measured(samples, ping_s=ping_s).time_s == pytest.approx(time_s)


def test_a_chopped_transmission_is_no_series_of_pings():
    samples = carrier(
        (0, 0.3, 10), *((start, start + 0.04, 10) for start in np.arange(0.3, 1.5, 0.05))
    )
    assert status(measured(samples, ping_s=0.07)) == "open"


def test_a_record_that_ends_too_soon_shows_no_shutdown():
    assert measured(carrier((0, 0.5, 10), length_s=0.55)).time_s is None
    findings = measured(carrier((0, 0.5, 10), length_s=0.7)).findings
    assert [finding.code for finding in findings] == ["shutdown-time", "shutdown-record-short"]


def test_without_the_instant_of_removal_the_time_runs_from_the_records_start():
    assert measured(carrier((0, 0.5, 10)), removed_s=None).time_s == pytest.approx(0.5)


def test_the_plot_is_thinned_and_keeps_its_peaks():
    curve = measured(carrier((0, 0.5, 10), (0.3, 0.301, 25), length_s=5)).envelope
    assert len(curve.x) == len(curve.y) <= 1000
    assert (curve.x[np.argmax(curve.y)], max(curve.y)) == pytest.approx((0.3, 2.5))


def test_times_are_the_files_own():
    rows = [f"{ms};{'1,0' if ms < 400 else '0,0'}" for ms in range(-300, 1200)]
    data = "\r\n".join(["Time (ms);CH1 (V)", *rows]).encode("utf-16")
    device = Wpt(name="pad", shutdown={"waveform": "off.csv", "removed_s": 0})
    (shutdown,) = read_shutdowns([device], lambda name: data)
    assert (shutdown.envelope.x[0], shutdown.time_s) == pytest.approx((-0.3, 0.4))


@pytest.mark.parametrize(
    ("samples", "record", "words"),
    [
        (carrier((0, 0.5, 10)), {"removed_s": 3}, "outside"),
        (carrier((0, 0.1, 10)), {}, "no power transfer"),
        (np.zeros((9000, 3)), {}, "no power transfer"),
        (carrier((0, 0.5, 10), (1, 1.001, np.nan)), {}, "missing"),
        (carrier((0, 0.5, 10)), {"rate_hz": None}, "rate_hz"),
        (np.zeros(5), {}, "off.npy has shape"),
    ],
)
def test_a_recording_that_cannot_be_used_is_refused(samples, record, words):
    with pytest.raises(InputError, match=words):
        measured(samples, **record)
