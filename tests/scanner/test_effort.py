"""Effort follows risk: a weak field gets a coarse search, and never blocks a pass."""

import numpy as np
import pytest

from scanner import api
from tests.scanner.control.test_replanning import StopsAfter
from tests.scanner.jobs import COIL, TOP, pad, probes, written

AT_TOUCH = {"separation_mm": 0, "extrapolate": True}


def loaded(folder, keys, rig):
    job = pad(TOP | keys, simulation={"coils": [COIL | {"current_a": 0.1}]})
    return api.load(*written(folder, job, {"probes": rig})[::2])


@pytest.mark.parametrize("keys", [{}, AT_TOUCH], ids=["measured", "fitted"])
@pytest.mark.slow
def test_noise_in_a_weak_field_leaves_the_pass_and_its_final_reading(tmp_path, keys):
    job = loaded(tmp_path, keys, probes(e={"noise": 0.2}))
    run = api.run(job, tmp_path / "run", pictures=False)
    assert run.exposure.verdict == "pass"
    of_e = run.cloud.role[run.cloud.field == "E"].tolist()
    assert "final" in of_e
    assert of_e.count("fit") < 10, "a regression line has ten readings or more"


@pytest.mark.slow
@pytest.mark.long
def test_a_resumed_scan_for_a_fit_asks_for_the_same_readings(tmp_path):
    job = loaded(tmp_path, AT_TOUCH, probes())
    whole = api.run(job, tmp_path / "whole", pictures=False)
    after_the_first_fit = np.count_nonzero(whole.cloud.role != "reference") - 4
    with pytest.raises(api.Stopped):
        api.run(job, tmp_path / "run", operator=StopsAfter(after_the_first_fit), pictures=False)
    resumed = api.resume(tmp_path / "run", pictures=False)

    def places(cloud):
        return sorted(cloud.position_mm[cloud.role != "reference"].round(3).tolist())

    assert places(resumed.cloud) == places(whole.cloud)
    assert resumed.exposure.ter == pytest.approx(whole.exposure.ter, rel=1e-3)
