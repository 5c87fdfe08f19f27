import numpy as np
import pytest

from tests.plans.procedures.rehearsal import WHY, job_of, plan_of, refusal

BAR = {"box_mm": [200, 40, 30], "support": "none"}
SURFACE = {"procedure": "surface", "separation_mm": 40}


@pytest.mark.parametrize(("limb", "factor"), [("leg", 1.5), ("arm", 2.5), ("hand-foot", 5)])
def test_a_limb_relaxes_h_alone_on_its_own_sides(limb, factor):
    keys = {"relax": True, "rationale": WHY, "limb": limb, "limb_sides": ["top"]}
    tasks = plan_of(job_of(BAR, SURFACE | keys | {"sides": ["top", "front"]})).tasks
    found = {(w.info.field, t.side, t.relaxation) for w in tasks for t in w.survey}
    assert found == {("E", "top", 1), ("E", "front", 1), ("H", "top", factor), ("H", "front", 1)}


def test_a_region_keeps_the_scan_over_part_of_the_enclosure():
    region = {"box_mm": [60, 40, 30], "position_mm": [-70, 0, 0]}
    (task,) = plan_of(job_of(BAR, SURFACE | {"region": region, "fields": ["H"]})).tasks
    assert np.max([target.position_mm[0] for target in task.survey]) <= -39
    assert set(task.strategy.sides) == {"top", "front", "back", "left"}


@pytest.mark.parametrize(
    ("keys", "clause", "words"),
    [
        ({"average": True, "rationale": WHY}, "4.4.3", "torso-grid"),
        ({"relax": True, "rationale": WHY}, "4.4.4", "needs limb"),
        ({"relax": True, "limb": "leg"}, "4.4.4", "needs rationale"),
        ({"region": {"box_mm": [9, 9, 9], "position_mm": [0, 0, 800]}}, "5.4.1", "EUT frame"),
    ],
)
def test_misuse_is_refused(keys, clause, words):
    assert words in refusal(BAR, SURFACE | keys)[clause]
