"""Whole scans on the simulated rig, judged by their files and exit codes."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.cli import nsscan
from tests.scanner.jobs import (
    COIL,
    SPOTS,
    TOP,
    decibels,
    on_axis_h,
    pad,
    probes,
    result_in,
    rows_in,
    said,
    scanned,
    worst,
    written,
)

FIVE_SIDES = {"name": "sides", "procedure": "surface", "separation_mm": 25}


def with_current(amperes, *assessments, **keys):
    return pad(*assessments, simulation={"coils": [COIL | {"current_a": amperes}]}, **keys)


def current_for(ratio, z_mm=840, limit=90):
    return COIL["current_a"] * ratio * limit / on_axis_h(z_mm)


def test_a_pad_on_a_table_passes_with_the_maximum_that_biot_savart_gives(tmp_path):
    ran, result = scanned(tmp_path, pad(FIVE_SIDES))
    assert (ran.code, result["verdict"], result["simulated"]) == (0, "pass", True)
    found = {(each["side"], each["field"]) for each in result["assessments"][0]["results"]}
    assert found == {(s, f) for s in ("top", "front", "back", "left", "right") for f in "EH"}
    top = worst(result, "H")
    assert top["side"] == "top"
    assert abs(decibels(top["value"], on_axis_h(837))) < 0.1
    assert result["ter"] == pytest.approx(top["value"] / 90)
    rows = rows_in(tmp_path / "out" / "points.csv")
    assert all(abs(float(row["d_meas_mm"]) - 25) < 0.1 for row in rows)
    assert all(float(row["duration_s"]) >= 1 for row in rows if row["role"] == "final")
    assert "SIMULATED" in ran.out
    assert "SIMULATED" in (tmp_path / "out" / "points.ply").read_text()


@pytest.mark.parametrize(
    ("ratio", "environment", "code"),
    [(0.99, "uncontrolled", 0), (1.01, "uncontrolled", 3), (1.98, "controlled", 0)],
)
def test_the_exit_code_follows_the_limit(tmp_path, ratio, environment, code):
    ran, result = scanned(
        tmp_path, with_current(current_for(ratio), SPOTS, environment=environment)
    )
    assert ran.code == code
    assert result["ter"] == pytest.approx(ratio / (2 if environment == "controlled" else 1), 0.003)


@pytest.mark.parametrize(("ratio", "code"), [(0.5, 4), (2.0, 3)])
def test_a_point_out_of_reach_is_incomplete_and_exceeded_outranks_that(tmp_path, ratio, code):
    spots = SPOTS | {"points_mm": [[0, 0, 840], [0, 200, 700]]}  # the second is in the table
    ran, result = scanned(tmp_path, with_current(current_for(ratio), spots))
    assert ran.code == code
    assert "point 2" in said(result, "incomplete")


def test_one_field_alone_cannot_pass(tmp_path):
    ran, result = scanned(tmp_path, pad(SPOTS | {"fields": ["H"]}))
    assert ran.code == 4
    assert "E is not measured" in said(result, "incomplete")


@pytest.mark.parametrize("coils", [[], [COIL | {"frequency_hz": 127.7}]])
def test_simulated_probes_with_nothing_to_read_cannot_pass(tmp_path, coils):
    ran, result = scanned(tmp_path, pad(SPOTS, simulation={"coils": coils}))
    assert ran.code == 4
    assert "no field to read" in said(result, "incomplete")


def test_an_overloaded_probe_cannot_pass(tmp_path):
    ran, result = scanned(tmp_path, pad(), {"probes": probes(h={"overload": 10})})
    assert ran.code == 4
    assert "overloaded" in said(result, "incomplete")


def test_the_stand_off_holds_at_every_position_read_back(tmp_path):
    stage = {"driver": "simulated", "axes": {"z": {"step_mm": 0.3}, "x": {"step_mm": 0.3}}}
    ran, _ = scanned(tmp_path, pad(TOP | {"separation_mm": 20.4}), {"stage": stage})
    assert ran.code == 0
    assert min(float(row["d_meas_mm"]) for row in rows_in(tmp_path / "out/points.csv")) >= 1.7 * 12


def test_the_worst_configuration_counts_and_transmitters_apart_add(tmp_path):
    def configuration(name, ratio, **keys):
        coil = COIL | {"current_a": current_for(ratio)}
        return {"name": name, "simulation": {"coils": [coil]}} | keys

    either = [configuration("low", 0.4), configuration("high", 0.7)]
    ran, result = scanned(tmp_path / "a", pad(SPOTS, configurations=either))
    assert (ran.code, result["worst"]["configuration"]) == (0, "high")
    assert result["ter"] == pytest.approx(0.7, rel=0.003)

    both = [configuration("a", 0.4, transmitter="A"), configuration("b", 0.5, transmitter="B")]
    elsewhere = [{"name": "NFC", "ratio": 0.15}]
    ran, result = scanned(tmp_path / "b", pad(SPOTS, configurations=both, elsewhere=elsewhere))
    assert ran.code == 3
    assert result["ter"] == pytest.approx(1.05, rel=0.003)


def test_the_bottom_is_scanned_with_the_eut_turned_over(tmp_path):
    _, result = scanned(tmp_path, pad(TOP | {"sides": ["bottom"], "fields": ["H"]}))
    # Upside down, the coil that was 8 mm above the table is 8 mm under the upper face.
    assert abs(decibels(worst(result, "H")["value"], on_axis_h(808 + 8 + 25))) < 0.1


@pytest.mark.parametrize(
    ("job", "stage"),
    [
        (pad(FIVE_SIDES), {}),
        (pad(FIVE_SIDES, eut={"box_mm": [200, 150, 90]}), {}),
        (pad(FIVE_SIDES, ambient=True), {"kinematics": "xyz-turntable"}),
        (pad(TOP | {"search": "raster", "pitch_mm": 15}), {"kinematics": "xyz"}),
        (pad(SPOTS), {}),
    ],
)
@pytest.mark.slow
def test_a_run_takes_the_time_and_the_readings_that_its_dry_run_allowed(tmp_path, job, stage):
    rig = {"stage": {"driver": "simulated"} | stage}
    assert nsscan("plan", *written(tmp_path, job, rig), "--out", tmp_path / "plan").code == 0
    plan = json.loads((tmp_path / "plan" / "plan.json").read_text("utf-8"))
    _, result = scanned(tmp_path, job, rig)
    assert plan["time_s"][0] <= result["machine_time_s"] <= plan["time_s"][1]
    assert plan["time_s"][1] < 6 * result["machine_time_s"]
    assert plan["readings"][0] <= result["readings"] <= plan["readings"][1]
    assert plan["least_clearance_mm"] >= 2
    targets = rows_in(tmp_path / "plan" / "points.csv")
    assert len(targets) == plan["targets"]
    assert {row["value"] for row in targets} == {""}


def test_a_folder_that_holds_a_run_is_refused_and_left_alone(tmp_path):
    scanned(tmp_path, pad(SPOTS))
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for command in ("run", "plan"):
        ran = nsscan(command, tmp_path / "job.toml", "--out", tmp_path / "out")
        assert ran.code == 2
        assert "holds a run" in ran.err
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_the_journal_alone_rebuilds_every_output(tmp_path):
    scanned(tmp_path / "first", with_current(current_for(1.5, 837)))
    (tmp_path / "moved").mkdir()
    shutil.copy(tmp_path / "first/out/run.sqlite", tmp_path / "moved")
    names = ("result.json", "points.csv", "path.csv", "points.ply")
    expected = [(tmp_path / "first/out" / name).read_bytes() for name in names]
    shutil.rmtree(tmp_path / "first")
    assert nsscan("resume", tmp_path / "moved").code == 3
    assert [(tmp_path / "moved" / name).read_bytes() for name in names] == expected


def test_a_newer_or_foreign_journal_is_refused_clearly(tmp_path):
    scanned(tmp_path, pad(SPOTS))
    journal = tmp_path / "out" / "run.sqlite"
    with closing(sqlite3.connect(journal)) as db:
        db.execute("PRAGMA user_version = 99")
    ran = nsscan("resume", journal.parent)
    assert (ran.code, "Update nsscan" in ran.err) == (2, True)
    journal.write_bytes(b"not a database at all" * 100)
    assert nsscan("resume", journal.parent).code == 2
    assert "holds no run.sqlite" in nsscan("resume", tmp_path).err


def test_users_text_stays_text(tmp_path):
    name = "=1+1 [red]côté[/red] \x1b[2J"
    ran, result = scanned(tmp_path, pad(SPOTS | {"name": name}))
    assert result["assessments"][0]["name"] == name
    assert rows_in(tmp_path / "out" / "points.csv")[0]["assessment"] == "'" + name
    assert "[red]côté[/red]" in ran.out
    assert "\x1b" not in ran.out


@pytest.mark.parametrize(
    "job",
    [
        pad(SPOTS | {"points_mm": [[0, 0, 840], [0, 200, 700]]}),
        pad(SPOTS, elsewhere=[{"name": "NFC", "ratio": 0.9}]),
    ],
)
def test_the_points_of_a_run_that_did_not_pass_do_not_pass_either(tmp_path, job):
    assert scanned(tmp_path, job)[0].code in (3, 4)
    assert nsscan("analyse", "points", tmp_path / "out/points.csv").code == 4


def test_one_far_reading_of_e_does_not_stand_for_a_side(tmp_path):
    far = SPOTS | {"points_mm": [[0, 0, 1500]], "fields": ["E"]}
    ran, result = scanned(tmp_path, pad(TOP | {"fields": ["H"]}, far))
    assert (ran.code, "top, E: this side is not scanned" in said(result, "incomplete")) == (4, True)


def test_a_runs_own_points_give_its_verdict_again(tmp_path):
    _, result = scanned(tmp_path, pad())
    again = json.loads(nsscan("analyse", "points", tmp_path / "out/points.csv", "--json").out)
    assert (again["verdict"], again["ter"]) == (result["verdict"], result["ter"])
    assert result_in(tmp_path / "out") == result
