"""A job that passes must become incomplete without any one of its steps.

No check knows of these removals: the obligations come from the job, and each needs its proof.
"""

from dataclasses import replace

import pytest
from pydantic import TypeAdapter

from plans.assessments import AnyAssessment
from tests.plans.procedures.rehearsal import WHY, job_of, rehearse

COIL = {"centre_mm": [0, 0, 10], "size_mm": 40}
BOX = {"box_mm": [60, 50, 20], "support": "table", "antennas": [COIL]}
MAT = BOX | {"support": "floor"}
LOOP = {"centre_mm": [0, 0, 1000], "size_mm": 200, "normal": [0, -1, 0]}
POST = {"box_mm": [240, 60, 1200], "support": "floor", "antennas": [LOOP]}
PAD = {"centre_mm": [0, 0, -130], "size_mm": 200}
CART = {"box_mm": [600, 700, 500], "support": "none", "position_mm": [0, 0, 150], "antennas": [PAD]}
APART = {"separation_mm": 40, "rationale": WHY}
SURFACE = {"name": "surface", "procedure": "surface"} | APART
OUTLINE = [[-150, -150], [150, -150], [150, 150], [-150, 150]]
FAR = {"separation_mm": 200}

JOBS = {
    "surface": (BOX, [SURFACE]),
    "points": (BOX, [{"procedure": "points", "points_mm": [[0, 0, 900]]}, SURFACE]),
    "vertical-line": (BOX, [{"procedure": "vertical-line", "at_mm": [0, -200]}, SURFACE]),
    "torso-grid": (
        POST,
        [
            {"procedure": "torso-grid"} | APART | FAR,
            SURFACE | FAR | {"sides": ["top", "back", "left", "right"]},
        ],
    ),
    "radials": (MAT, [{"procedure": "radials", "outline_mm": OUTLINE} | APART]),
    "table-top": (BOX, [{"procedure": "table-top", "relax": True} | APART]),
    "wall-mounted": (BOX, [{"procedure": "wall-mounted", "relax": True, "torso_mm": 90} | APART]),
    "hand-held": (BOX, [{"procedure": "hand-held", "on_table": True} | APART]),
    "floor-standing": (POST, [{"procedure": "floor-standing"} | APART | FAR]),
    "floor-mounted": (MAT, [{"procedure": "floor-mounted", "relax": True} | APART]),
    "floor-mounted, obstructed": (MAT, [{"procedure": "floor-mounted", "outline_mm": OUTLINE}]),
    "wpt": (BOX, [{"procedure": "wpt", "inquiry": "No. 7"} | APART]),
    "ev": (
        CART,
        [
            {"procedure": "ev", "ground_assembly_mm": [240, 240, 40]}
            | {"inaccessible": {"ground-assembly": "It is off without a vehicle."}}
            | {"cabin": {"box_mm": [400, 400, 300], "position_mm": [0, 0, 100]}}
            | APART
        ],
    ),
}


def test_every_procedure_is_tried():
    procedures = TypeAdapter(AnyAssessment).json_schema()["discriminator"]["mapping"]
    assert {keys[0]["procedure"] for _, keys in JOBS.values()} == procedures.keys()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name == "ev")) for name in JOBS]
)
@pytest.mark.slow
def test_without_any_one_scan_or_side_the_verdict_is_incomplete(name):
    eut, (first, *others) = JOBS[name]
    (antenna,) = eut["antennas"]
    electrode = {"centre_mm": antenna["centre_mm"], "radius_mm": 3, "voltage_v": 1}
    current_a = {"floor": 25, "table": 2, "none": 2}[eut["support"]]
    sources = {
        "coils": [antenna | {"current_a": current_a, "frequency_hz": 85e3}],
        "electrodes": [electrode | {"frequency_hz": 85e3}],
    }
    assessments = [{"name": "it"} | first, *others]
    whole = rehearse(job_of(eut, first, assessments=assessments, simulation=sources))
    assert whole.exposure.verdict == "pass", [
        finding.message for finding in whole.exposure.findings
    ]

    passed = []
    for step, rest in _removals(whole.scans):
        exposure = whole.judged(rest)
        if exposure.verdict != "incomplete" or all(o.status != "open" for o in exposure.coverage):
            passed.append(step)
    assert not passed, "; ".join(passed)


def _removals(scans):
    """Each step's name, and the scans without it. Of the 16 radials, two are tried."""
    for scan in scans:
        name, rest = str(scan.task.location), [other for other in scans if other is not scan]
        yield name, rest
        sides = list(dict.fromkeys(point.side for point in scan.finals))
        for side in sides[:: 8 if len(sides) > 8 else 1] if len(sides) > 1 else ():
            points = [point for point in scan.points if point.side != side]
            yield f"{name}, {side}", [*rest, replace(scan, points=points)]
