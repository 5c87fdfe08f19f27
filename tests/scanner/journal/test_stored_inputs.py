"""Stored runs whose files are now refused, or understood otherwise."""

import re
import shutil
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from scanner import api
from scanner.journal.store import read_snapshot
from scanner.results.run_results import evaluate_run
from tests.geometry.io.writers import block, mesh_xml, model, object_xml, package, use
from tests.scanner.jobs import pad, result_in, written

STORED = Path(__file__).parents[1] / "stored" / "format-1"
LATTICE = '<b:beamlattice radius="1"><b:beams><b:beam v1="0" v2="7"/></b:beams></b:beamlattice>'
STACKED = use("item", 1, z=12, more='partnumber="A"') + use("item", 1, more='partnumber="A"')
ON_TOP = Path(__file__).parent / "cases" / "client_on_top.sqlite"
FACTORS = "f (Hz),Factor (dB(S/m))\n3000,60\n10000000,60\n"


def opened(journal, folder):
    shutil.copy(journal, folder / "run.sqlite")
    return read_snapshot(folder)


def forbidding(exposure):
    return {one.code: one.message for one in exposure.findings if one.forbids_pass}


def with_3mf(folder, extra="", items='<item objectid="1"/>'):
    """The run that passed, with its box as a mesh."""
    snapshot = opened(STORED / "plugins.sqlite", folder)
    key = "job", snapshot.header.job_name
    found = re.search(rb"box_mm = \[(.*?)\]", snapshot.files[key])
    size = [float(mm) for mm in found[1].split(b",")]
    objects = object_xml(1, mesh_xml(block((0, 0, 0), size), extra=extra))
    files = {
        key: snapshot.files[key].replace(found[0], b'mesh = "pad.3mf"', 1),
        ("job", "pad.3mf"): package(model(objects, items, 'unit="millimeter"')),
    }
    return evaluate_run(replace(snapshot, files=snapshot.files | files))


def test_a_mesh_that_is_read_as_before_keeps_its_pass(tmp_path):
    assert with_3mf(tmp_path).exposure.verdict == "pass"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"extra": LATTICE}, "lattice"), ({"items": STACKED}, "Read in full")],
    ids=["refused", "more parts"],
)
def test_a_mesh_in_doubt_keeps_the_result_and_loses_the_pass(tmp_path, keys, cause):
    exposure = with_3mf(tmp_path, **keys).exposure
    assert (exposure.verdict, exposure.ter) == ("incomplete", pytest.approx(18 / 90, rel=0.02))
    assert cause in forbidding(exposure)["stored-mesh-in-doubt"]


def test_a_stopped_run_with_a_refused_mesh_is_reported_and_moves_nothing(tmp_path):
    snapshot = opened(STORED / "stopped.sqlite", tmp_path)
    mesh = zlib.compress(snapshot.files["job", "pad.obj"] + b"surf 0 1 0 1 1 2 3 4\n")
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as db, db:
        db.execute("UPDATE files SET zlib_content = ? WHERE name = 'pad.obj'", [mesh])
    with pytest.raises(api.Refused, match=r"free-form surface.*nothing has moved"):
        api.resume(tmp_path)
    after = read_snapshot(tmp_path)
    assert (after.moves, after.readings) == (snapshot.moves, snapshot.readings)
    assert "stored-mesh-in-doubt" in {one["code"] for one in result_in(tmp_path)["findings"]}
    assert evaluate_run(after).eut.shape.extents_mm == pytest.approx([60, 50, 12])


@pytest.mark.parametrize(
    ("table", "codes"),
    [
        (FACTORS, set()),
        (FACTORS + "# 20000000,4\n", {"numbers-left-over"}),
        ("For the E-field (dB/m), add 51.5\n" + FACTORS, {"table-in-doubt"}),
        (f"# {'x' * 3000}\n{FACTORS}", {"stored-file-refused"}),
    ],
    ids=["plain", "left over", "two units", "too long"],
)
def test_a_stored_rig_s_factors_are_judged_again(tmp_path, table, codes):
    snapshot = opened(STORED / "plugins.sqlite", tmp_path)
    keys = next(keys for keys in snapshot.header.rig["probes"].values() if keys["field"] == "H")
    keys |= {"driver": "manual", "factors": "loop.csv"}
    snapshot.files["rig", "loop.csv"] = table.encode()
    assert set(forbidding(evaluate_run(snapshot).exposure)) == codes


@pytest.mark.parametrize(
    ("title", "code"),
    [("Gain,20", "numbers-left-over"), ("Field in A/m via probe", "table-in-doubt")],
)
def test_text_around_a_shutdown_recording_forbids_a_pass_and_refuses_no_job(tmp_path, title, code):
    rows = "".join(f"{ms / 1000},{int(ms < 100)}\n" for ms in range(1200))
    (tmp_path / "off.csv").write_text(f"{title}\nTime (s),CH1 (V)\n{rows}", "utf-8")
    charger = {"name": "pad", "procedure": "wpt", "separation_mm": 40, "sides": ["top"]}
    job = pad(charger | {"fields": ["H"], "shutdown": {"waveform": "off.csv"}})
    severities = {one.code: one.severity for one in api.check(api.load(*written(tmp_path, job)))}
    assert (severities[code], severities["shutdown-time"]) == ("incomplete", "info")


def test_a_run_opens_though_its_shutdown_recording_is_now_refused(tmp_path):
    snapshot, key = opened(ON_TOP, tmp_path), ("job", "job.toml")
    recorded = b'shutdown = { waveform = "off.csv" }\nremoval_measures'
    snapshot.files[key] = snapshot.files[key].replace(b"removal_measures", recorded)
    snapshot.files["job", "off.csv"] = b"time_s,x,y,z,total\n0,1,0,0,7\n0.001,1,0,0,7\n"
    assert "total" in forbidding(evaluate_run(snapshot).exposure)["stored-file-refused"]


def test_a_stopped_run_whose_client_now_lies_elsewhere_says_so_and_goes_on(tmp_path):
    class Listener(api.Operator):
        heard = ""

        def tell(self, message):
            self.heard += message

    before = opened(ON_TOP, tmp_path)
    assert "stored-client-moved" in forbidding(api.open_run(tmp_path).exposure)
    run = api.resume(tmp_path, operator=(operator := Listener()), pictures=False)
    assert "against the skin" in operator.heard
    assert not {"stored-client-moved", "run-unfinished"} & {*forbidding(run.exposure)}
    assert {record.reading.value for record in before.readings} <= set(run.cloud.value)
