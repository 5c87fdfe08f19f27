"""A user's program, written against release 2f2c92a. Never edit this file.

It uses every name that docs/python.md and docs/drivers.md of that release make public.
It writes into the working directory.
"""

import datetime
import importlib
import json
import math
import tomllib
from pathlib import Path

import numpy as np
from bench_plugins import MACHINE, field_at

from geometry.records import InputError, Record, vector
from motion.spec import AxisTables, LinearAxis, RotaryAxis, StageSpec
from motion.timing import move_time_s
from probes.findings import Finding, Refused, distinct, error, incomplete, info, warning
from probes.probe import ProbeContext, ReadRequest
from probes.readings import Component, Reading, counted, same_frequency, summed
from probes.spec import Calibration, Emission, ProbeSpec
from scanner import api

HERE = Path(__file__).parent
NAMES = {
    "scanner.api": "Cloud Exposure Finding InputError Job Operator Outlook Progress Refused Run "
    "Stopped analyse check load open_run plan report resume run",
    "motion.stage": "Position Stage StageContext StageFault StageInfo",
    "motion.spec": "ASSUMED_STEP_DEG ASSUMED_STEP_MM AXIS_NAMES Axis AxisTables KinematicsName "
    "Letter LinearAxis RotaryAxis StageSpec Travel",
    "motion.timing": "move_time_s",
    "probes.probe": "Probe ProbeContext ProbeFault ReadRequest",
    "probes.spec": "Calibration Domain Emission ProbeSpec Purpose",
    "probes.readings": "SAME_FREQUENCY Component Curve Reading counted same_frequency summed",
    "probes.findings": "Finding Refused Severity distinct error incomplete info warning",
    "geometry.records": "Coordinate Count Direction Distance Flag Floats InputError Ints Labels "
    "LONGEST_MM Length Mask NonNegative Number Positive Record Text Vector vector",
}


def raised(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as problem:
        return problem
    raise AssertionError(f"{function.__name__} did not raise {kind.__name__}")


class Engineer(api.Operator):
    def __init__(self, stop_after=math.inf):
        self.stop_after, self.heard, self.latest, self.pauses = stop_after, [], None, [True]

    def confirm(self, question):
        self.heard.append(question)
        return True

    def ask(self, question):
        return "yes"

    def tell(self, message):
        self.heard.append(message)

    def progress(self, progress):
        self.latest = progress

    def wants_pause(self):
        return bool(self.pauses) and self.pauses.pop()

    def wants_stop(self):
        return self.latest is not None and self.latest.readings >= self.stop_after


def names():
    for module, listed in NAMES.items():
        for name in listed.split():
            getattr(importlib.import_module(module), name)


def values():
    note = Finding(severity="info", clause="5.4", message="A note.")
    assert (note.about("top").message, note.forbids_pass) == ("top: A note.", False)
    assert info(clause="5.4", message="A note.") == note
    several = distinct([note, warning("", "w"), note, error("", "e"), incomplete("", "i")])
    assert [one.severity for one in several] == ["error", "incomplete", "warning", "info"]
    assert Refused(*several).findings == several
    assert (api.Finding, api.Refused, api.InputError) == (Finding, Refused, InputError)
    assert issubclass(Refused, InputError)
    assert issubclass(Finding, Record)

    strong, weak = Component(frequency_hz=1e5, x=3, y=4, z=12), Component(frequency_hz=3e5, x=0.5)
    reading = Reading(components=(strong, weak), duration_s=1)
    assert (strong.magnitude, reading.value, reading.valid) == (13, 13, True)
    assert (counted([strong, weak]), summed([strong, weak])) == ([strong], 13)
    assert Reading(instantaneous=2, duration_s=1, findings=several).valid is False
    assert (same_frequency(1e5, 1.01e5), same_frequency(1e5, 1.1e5)) == (True, False)
    assert vector(np.array([1, 2, 3])) == (1, 2, 3)
    assert ReadRequest(False, (1e5,), 2) == ReadRequest(final=False, carriers_hz=(1e5,), element=2)
    assert ProbeContext("h", float, print, print, str, bytes).world is None
    assert Emission(frequency_hz=1e5, highest_hz=2e5).span_hz == (1e5, 2e5)

    keys = tomllib.loads((HERE / "rig.toml").read_text("utf-8"))["probes"]["h"]["calibration"]
    assert Calibration(**keys).runs_out == datetime.date(2999, 1, 1)
    build = {"tip_radius_mm": 8, "shaft_radius_mm": 4, "shaft_length_mm": 300}
    probe = ProbeSpec(field="H", driver="simulated", axes=1, **build)
    assert (probe.simulated, probe.sequential, probe.d_p_mm) == (True, True, 16)
    assert probe.centres_mm.shape == (3, 3)

    linear = LinearAxis(travel_mm=(0, 500), speed_mm_s=50, acceleration_mm_s2=100, sign=-1)
    rotary = RotaryAxis(travel_deg=(0, 360), speed_deg_s=30, acceleration_deg_s2=60)
    stage = StageSpec(
        driver="any",
        kinematics="xyz-turntable",
        homing="here",
        origin_mm=(0, 0, 0),
        repeatability_mm=0.1,
        axes=AxisTables(x=linear, y=linear, z=linear, turntable=rotary),
    )
    x, *_, table = stage.axis_list
    assert (x.name, x.letter, x.unit, x.travel, x.step) == ("x", "X", "mm", (0, 500), 0.025)
    assert (x.speed, x.acceleration, x.sign, x.offset, x.declared_step) == (50, 100, -1, 0, None)
    assert (table.rotary, x.to_controller(2), x.from_controller(-2)) == (True, -2, 2)
    # 100 mm at 50 mm/s, plus 50/100 s for speeding up and slowing down.
    assert math.isclose(move_time_s(stage.axis_list, np.array([100.0, 0, 0, 0])), 2.5)


def dry_run(job):
    for finding in api.check(job):
        assert finding.severity in ("warning", "info"), (finding.clause, finding.message)
    outlook = api.plan(job, out="plan", pictures=False)
    assert isinstance(outlook, api.Outlook)
    assert (outlook.format, outlook.simulated, outlook.unreached) == (1, False, 0)
    assert 0 < outlook.targets <= outlook.readings[0] <= outlook.readings[1]
    assert 0 < outlook.time_s[0] <= outlook.time_s[1]
    assert outlook.least_clearance_mm >= 2
    assert outlook.path_length_mm > 0
    assert outlook.operator_steps == ()
    assert all(isinstance(finding, Finding) for finding in outlook.findings)
    part = outlook.parts[0]
    assert (part.assessment, part.part, part.configuration) == ("guard", "", "")
    assert (part.field.lower(), part.by_hand, part.share_reached["top"]) == (part.probe, False, 1)
    assert part.targets["top"] > 0
    assert json.loads(Path("plan/plan.json").read_text("utf-8"))["targets"] == outlook.targets
    assert MACHINE["moves"] == 0


def scan(job):
    assert "person" in str(raised(api.Stopped, api.run, job, "unattended", pictures=False))
    engineer = Engineer(stop_after=5)
    raised(api.Stopped, api.run, job, out="run", operator=engineer, pictures=False)
    assert "It goes up." in " ".join(engineer.heard)
    assert api.open_run("run").exposure.verdict == "incomplete"
    MACHINE["fail_at_read"] = 20
    stop = raised(api.Stopped, api.resume, "run", operator=Engineer(), pictures=False)
    assert "silent" in str(stop)

    engineer = Engineer()
    run = api.resume(folder="run", operator=engineer, pictures=True)
    progress = engineer.latest
    assert isinstance(progress, api.Progress)
    assert (progress.state, progress.share_done, progress.seconds_left) == ("done", 1, 0)
    assert (progress.readings, "guard" in progress.subject) == (len(run.cloud), True)
    assert math.isclose(progress.highest_ratio, 0.2, rel_tol=0.02)
    assert MACHINE["calls"] == {"power True", "power False", "stop", "close stage", "close probe"}
    return run


def results(run):
    assert isinstance(run, api.Run)
    assert (run.folder, run.machine_time_s > 0) == (Path("run"), True)
    exposure, cloud = run.exposure, run.cloud
    assert isinstance(exposure, api.Exposure)
    assert (exposure.verdict, exposure.simulated) == ("pass", False)
    assert exposure.environment == "uncontrolled"
    # The top is 36 + 4 mm from the coil's centre, where H is 18 A/m against 90.
    assert math.isclose(exposure.ter, 18 / 90, rel_tol=0.02)
    assert (exposure.total.h_sum, exposure.total.elsewhere) == (exposure.ter, 0)
    assert math.isclose(exposure.total.e_sum, 8 / 83, rel_tol=0.02)
    worst = exposure.worst
    assert (worst.assessment, worst.side, worst.field) == ("guard", "top", "H")
    assert (worst.method, worst.relaxation, worst.maximum) == ("measured", 1, None)
    assert (worst.part, worst.configuration, worst.transmitter, worst.d_sep_mm) == ("", "", "", 36)
    assert math.isclose(worst.d_meas_mm, 36, abs_tol=0.1)
    assert math.isclose(worst.value, field_at(worst.position_mm, 18))
    assert worst.ratio == exposure.ter
    (assessment,) = exposure.assessments
    assert (assessment.name, assessment.verdict, len(assessment.results)) == ("guard", "pass", 10)
    assert any("bench: Read by a plug-in." in finding.message for finding in exposure.findings)

    assert isinstance(cloud, api.Cloud)
    h = (cloud.field == "H") & (cloud.role == "final") & cloud.valid & (cloud.side == "top")
    assert tuple(cloud.position_mm[h][cloud.value[h].argmax()]) == worst.position_mm
    assert (cloud.ratio[h].max(), cloud.duration_s[h].min()) == (worst.ratio, 1)
    assert cloud.d_meas_mm.min() >= 1.7 * 12
    assert (set(cloud.assessment), set(cloud.configuration)) == ({"guard"}, {""})

    assert api.open_run(folder="run").exposure == exposure
    assert api.analyse("run/points.csv").ter == exposure.ter
    controlled = api.analyse(points=Path("run/points.csv"), environment="controlled")
    assert math.isclose(controlled.ter, exposure.ter / 2)
    raised(api.InputError, api.analyse, "missing.csv")


def brief():
    simulated = api.load(HERE / "job.toml")
    assert simulated.simulated
    assert api.run(simulated, "second", pictures=False).exposure.simulated
    Path("brief.toml").write_text('[brief]\nnumber = "B-17"\n', "utf-8")
    written = api.report("run", "second", job="brief.toml")
    assert sorted(path.name for path in written) == ["brief.docx", "brief.html", "brief.pdf"]
    assert "B-17" in Path("run/brief.html").read_text("utf-8")


if __name__ == "__main__":
    names()
    values()
    assert raised(api.Refused, api.load, HERE / "rig.toml").findings[0].severity == "error"
    loaded = api.load(job=HERE / "job.toml", rig=str(HERE / "rig.toml"))
    assert isinstance(loaded, api.Job)
    assert (loaded.name, loaded.simulated) == ("Pad", False)
    dry_run(loaded)
    results(scan(loaded))
    brief()
    print("The released interface works.")
