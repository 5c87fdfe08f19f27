import pytest

from geometry.records import InputError
from plans.planner import parts_of
from scanner.config.loading import load_job
from tests.scanner.jobs import COIL, pad, written

SHIELD = {"centre_mm": [0, 5, 3], "size_mm": [60, 130]}


def charger(folder, name):
    clients = [{"name": name, "box_mm": [70, 140, 8]} for name in ("phone", "tablet")]
    keys = {"name": "pad", "procedure": "wpt", "extrapolate": True, "clients": clients}
    simulation = {"coils": [COIL], "clients": [{"name": name, "metal_sheets": [SHIELD]}]}
    job = pad(keys | {"displacements_mm": [[8, 0, 0]]}, simulation=simulation)
    return load_job(*written(folder, job))


def test_a_clients_parts_move_with_it_and_leave_with_it(tmp_path):
    loaded = charger(tmp_path, "phone")
    centres = {
        part.configuration.name: [
            sheet.centre_mm for sheet in loaded.job.sources_in(part.configuration).metal_sheets
        ]
        for part in parts_of(loaded.job.assessments[0], loaded.workcells.eut, ())
    }
    assert len(centres) == 6
    assert {name: found for name, found in centres.items() if found} == {
        "phone, aligned": [(0, 5, 15)],
        "phone, x+8 mm": [(8, 5, 15)],
    }


def test_parts_of_a_client_that_the_job_lacks_are_refused(tmp_path):
    with pytest.raises(InputError, match='names "watch"'):
        charger(tmp_path, "watch")
