"""The expected time of `plan`, and the progress display that starts from it."""

import numpy as np
import pytest

from plans.model.duration import SetupDuration
from scanner import api
from scanner.examples import example_folder


class Watcher(api.Operator):
    def __init__(self):
        self.shown = []

    def progress(self, progress):
        self.shown.append(progress)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, watcher = example_folder("demo"), Watcher()
    job = api.load(folder / "job.toml", folder / "rig.toml")
    run = api.run(job, tmp_path_factory.mktemp("demo"), operator=watcher, pictures=False)
    return api.plan(job), run, watcher.shown


@pytest.mark.slow
def test_the_expected_time_is_within_three_tenths_of_the_run(demo):
    outlook, run, _ = demo
    assert outlook.expected_time_s == pytest.approx(run.machine_time_s, rel=0.3)
    assert outlook.time_s[0] < outlook.expected_time_s < outlook.time_s[1]


def test_the_display_starts_from_the_expected_time_and_converges_on_the_run(demo):
    outlook, run, shown = demo
    assert shown[0].seconds_left == pytest.approx(outlook.expected_time_s, rel=0.02)
    totals_s = np.array([one.seconds_left / (1 - one.share_done) for one in shown[:-1]])
    errors = np.abs(totals_s / run.machine_time_s - 1)
    assert errors[len(errors) // 2 :].mean() < errors[: len(errors) // 2].mean()
    assert errors[-20:].max() < 0.1
    assert (shown[-1].seconds_left, shown[-1].readings) == (0, len(run.cloud))


def test_a_setup_that_outlasts_its_estimate_still_has_its_pending_dwells_left():
    duration = SetupDuration(known_dwells=10, known_s=10, further_dwells=5, further_s=10)
    assert duration.left_s(done=0, pending=10) == 20
    assert duration.left_s(done=12, pending=1) == 6
    assert duration.left_s(done=40, pending=4) == 8
