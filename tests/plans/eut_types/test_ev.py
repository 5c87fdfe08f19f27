from importlib.resources import files

import numpy as np
import pytest

from tests.plans.procedures.rehearsal import (
    WHY,
    foreseen,
    job_of,
    parts_of,
    plan_of,
    refusal,
    rehearse,
)
from tests.shared import shared_file

CART = {"box_mm": [900, 1400, 1100], "support": "none", "position_mm": [0, 0, 150]}
EV = {
    "procedure": "ev",
    "fields": ["H"],
    "separation_mm": 30,
    "rationale": WHY,
    "ground_assembly_mm": [300, 300, 40],
    "by_hand": "always",
}
CABIN = {"box_mm": [700, 900, 800], "position_mm": [0, 0, 100]}


def only(region, eut=CART, meshes=None, **keys):
    (task,) = plan_of(job_of(eut, EV | {"regions": [region]} | keys), files=meshes).tasks
    return task


def places(task):
    return task.strategy.domain.candidates[task.strategy.domain.candidates.reached].points_mm


def test_every_region_is_assessed_over_gap_misalignment_and_state():
    keys = {
        "clearances_mm": [140, 170],
        "misalignments_mm": [[75, -100]],
        "charging_states": ["20%", "80%"],
    }
    *charging, underfoot, above = parts_of(CART, EV | keys)
    assert {(part.configuration.name, part.name, part.procedure.sar) for part in charging} == {
        (f"{place}, clearance {mm} mm, {state}", region, region != "under the vehicle")
        for place in ("aligned", "x+75 y-100 mm")
        for mm in (140, 170)
        for state in ("20%", "80%")
        for region in ("under the vehicle", "around the vehicle", "in the cabin")
    }
    assert underfoot.configuration.name == above.configuration.name == "no vehicle"


def test_the_ground_assembly_stays_on_the_floor_as_the_vehicle_rises():
    keys = {"regions": ["around"], "clearances_mm": [200], "misalignments_mm": [[75, -100]]}
    _, task = plan_of(job_of(CART, EV | keys)).tasks
    vertices = task.context.enclosure.shape.vertices_mm
    pad = vertices[vertices[:, 2] < 199]
    assert [pad.min(axis=0).tolist(), pad.max(axis=0).tolist()] == [[-75, -250, 0], [225, 50, 40]]
    assert vertices[:, 2].max() == 1300


def test_the_ground_coil_goes_with_its_assembly_and_the_vehicles_coil_with_the_vehicle():
    coils = [{"size_mm": 200, "centre_mm": [0, 0, z]} for z in (-130, 10)]
    keys = {"regions": ["around"], "clearances_mm": [200], "misalignments_mm": [[75, -100]]}
    _, task = plan_of(job_of(CART | {"antennas": coils}, EV | keys)).tasks
    windings = task.context.windings_mm().reshape(2, -1, 3)
    centres = (windings.min(axis=1) + windings.max(axis=1)) / 2
    assert centres == pytest.approx(np.array([[75, -100, 20], [0, 0, 210]]), abs=0.01)


@pytest.mark.parametrize(("z_mm", "warned"), [(-130, False), (20, True)])
def test_a_ground_coil_that_is_declared_in_the_vehicle_is_pointed_out(z_mm, warned):
    eut = CART | {"antennas": [{"size_mm": 200, "centre_mm": [0, 0, z_mm]}]}
    findings = only("around", eut).info.findings
    assert any("z = -150 to -110 mm" in each.message for each in findings) == warned


def test_the_ground_assembly_alone_is_walked_over():
    underfoot, above = plan_of(job_of(CART, EV | {"regions": ["ground-assembly"]})).tasks
    assert underfoot.context.enclosure.bounds_mm.tolist() == [[-150, -150, 0], [150, 150, 40]]
    assert "worst axis" in above.strategy.sides


@pytest.mark.parametrize(("clearance_mm", "factor"), [(119, 2.5), (120, 1)])
def test_the_arms_factor_holds_only_where_a_head_does_not_fit(clearance_mm, factor):
    task = only("under", relax=True, clearances_mm=[clearance_mm])
    assert {target.relaxation for target in task.survey} == {factor}
    assert places(task)[:, 2].max() == pytest.approx(clearance_mm - 30)


def test_the_worst_place_under_the_vehicle_is_at_the_edge_of_the_sensors_coverage():
    keys = {"regions": ["under"], "sensor_mm": [500, 700], "sensor_validation": "Tried."}
    scan = rehearse(job_of(CART, EV | keys), lambda at: 2e4 / np.linalg.norm(at, axis=1))
    (result,) = scan.results
    assert result.value == pytest.approx(2e4 / 250, rel=0.06)
    assert all(abs(p.position_mm[0]) >= 250 or abs(p.position_mm[1]) >= 350 for p in scan.points)
    assert "Tried." in scan.said("C.3.3")


def test_around_the_vehicle_nothing_is_relaxed_and_the_gap_under_the_sill_is_scanned():
    job = job_of(CART, EV | {"regions": ["around"], "relax": True})
    scan = rehearse(job, lambda at: 2e4 / np.linalg.norm(at - [100, 0, 70], axis=1))
    assert {point.relaxation for point in scan.points} == {1}
    worst = {each.side: each.value for each in scan.results}
    apart = {"right": 380, "left": 580, "front": 730, "back": 730}
    assert worst == pytest.approx({side: 2e4 / mm for side, mm in apart.items()}, rel=0.06)


def test_mirrors_do_not_widen_the_outline():
    """The example's body is 1700 mm wide, and 2040 mm over its mirrors."""
    mesh = {"car.obj": (files("scanner") / "examples/ev/car.obj").read_bytes()}
    task = only("around", {"mesh": "car.obj", "mesh_unit": "mm", "support": "floor"}, mesh)
    assert np.abs(places(task)[:, 0]).max() == pytest.approx(880, abs=0.1)


def test_at_touch_the_probe_stands_on_the_outline_where_it_can_and_the_result_is_incomplete():
    task = only("around", separation_mm=0)
    job = job_of(CART, EV | {"regions": ["around"], "separation_mm": 0})
    right = places(task)[(np.abs(places(task)[:, 1]) < 600) & (places(task)[:, 0] > 0)]
    assert right[right[:, 2] < 120, 0] == pytest.approx(450, abs=0.1)
    assert right[right[:, 2] == np.clip(right[:, 2], 150, 1250), 0].min() >= 470.4
    assert ("incomplete", "5.3.1") in foreseen(job)


def test_in_the_cabin_each_zone_has_its_worst_ratio_at_its_lowest_level():
    """The cabin's floor is at 250 mm, so the zones begin at 350 and 750 mm."""
    job = job_of(CART, EV | {"regions": ["cabin"], "relax": True, "cabin": CABIN})
    scan = rehearse(job, lambda at: 4e4 / np.linalg.norm(at - [60, -90, 0], axis=1))
    ratios = {each.relaxation: each.ratio for each in scan.results}
    expected = {5: 4e4 / 280 / 450, 1.5: 4e4 / 350 / 135, 1: 4e4 / 750 / 90}
    assert ratios == pytest.approx(expected, rel=0.06)
    for point in scan.points:
        z_mm = point.position_mm[2]
        assert point.relaxation == (5 if z_mm < 350 else 1.5 if z_mm < 750 else 1)


@pytest.mark.parametrize(
    ("keys", "clause"),
    [
        ({"sensor_mm": [900, 900]}, "C.3.3"),
        ({"clearances_mm": [39]}, "C.3.2"),
        ({"average": True}, "4.4.3"),
        ({"regions": ["cabin"], "separation_mm": 900, "cabin": CABIN}, "C.3"),
    ],
)
def test_what_cannot_be_laid_out_is_refused(keys, clause):
    assert clause in refusal(CART, EV | keys)


def test_a_real_car_body_is_laid_out_from_one_line():
    """It is drawn without wheels, and is 2010 mm wide over its mirrors."""
    mesh = {"car.obj": shared_file("meshes/prius_body.obj").read_bytes()}
    eut = {"mesh": "car.obj", "mesh_unit": "cm", "support": "floor"}
    keys = {"procedure": "ev", "fields": ["H"], "regions": ["under", "around", "cabin"]}
    plan = plan_of(job_of(eut, keys), files=mesh)
    under, around, cabin = (places(task) for task in plan.tasks)
    assert under[:, 2].max() < 150 < cabin[:, 2].min()
    assert 850 < np.abs(around[:, 0]).max() < 1000
    assert "vehicle-layout-assumed" in {f.code for task in plan.tasks for f in task.info.findings}
