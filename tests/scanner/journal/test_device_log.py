"""`devices.log`, from a Grbl gantry and an analyser that are both emulated."""

import datetime
import tomllib

import pytest

from motion.drivers.linuxcnc import LinuxCncStage
from scanner.journal.device_log import DeviceLog, printable
from tests.motion.emulators.rigs import gantry, rig_file
from tests.probes.emulators.analysers import ANALYSERS
from tests.probes.emulators.bench import TABLES, real_probe
from tests.probes.emulators.scpi import serve
from tests.scanner.jobs import SPOTS, pad, probes, scanned

SETTINGS = LinuxCncStage.Settings(port="localhost:5007", enable_password="sesame")


def entries(folder):
    lines = (folder / "devices.log").read_text("ascii").splitlines()
    return [tuple(line.split(" ", 3)) for line in lines]


def test_a_run_logs_every_line_of_the_stage_and_the_probe(tmp_path):
    analyser = ANALYSERS["keysight"](lambda: {127_700: 0.02})
    (tmp_path / "flat.csv").write_text(TABLES["flat.csv"])
    job = pad(SPOTS | {"points_mm": [[0, 0, 840]]}, eut={"emissions": [{"frequency_hz": 127_700}]})
    with gantry("grbl") as machine, serve(analyser) as resource:
        keys = {"dialect": "keysight", "resource": resource, "coupling": "DC"}
        loop = real_probe("analyser", factors="flat.csv", axes=1, turned_by="operator", **keys)
        rig = tomllib.loads(rig_file(tmp_path, machine).read_text())
        rig["probes"] = probes() | {"h": loop}
        ran, _ = scanned(tmp_path, job, rig, input="\n" * 20, clock=machine.clock)
    assert ran.code == 0, ran.out + ran.err
    logged = entries(tmp_path / "out")

    def lines(device, kind):
        return [text for _, *source, text in logged if source == [device, f"{kind}:"]]

    assert lines("probes.h", "sent") == [f"{line}\\n" for line in analyser.log]
    assert lines("probes.h", "received")[0] == analyser.identity
    assert any(line.endswith("(16,023 bytes)") for line in lines("probes.h", "received"))
    assert "$H\\n" in lines("stage", "sent")
    assert any(line.startswith("<Idle|") for line in lines("stage", "received"))
    assert all(datetime.datetime.fromisoformat(time).tzinfo for time, *_ in logged)


@pytest.mark.parametrize(
    ("data", "shown"),
    [
        (b"12.5 \xb5T\r\n", r"12.5 \xb5T\r\n"),
        (b"\x1b[2J\\", r"\x1b[2J\\"),
        (b"#9" + b"\0" * 98, "#9" + r"\x00" * 14 + " ... " + r"\x00" * 16 + " (100 bytes)"),
        (b"-9.5," * 400, "-9.5," * 16 + " ... " + "-9.5," * 16 + " (2,000 bytes)"),
    ],
    ids=["text", "control codes", "block", "trace"],
)
def test_any_bytes_make_one_short_line(data, shown):
    assert printable(data) == shown


def test_a_resumed_run_adds_to_it_and_passwords_are_masked(tmp_path):
    for line in (b"set enable sesame\r\n", b"get enable\r\n"):
        log = DeviceLog(tmp_path)
        log.writer("stage", SETTINGS)("sent", line)
        log.close()
    assert [text for *_, text in entries(tmp_path)] == [r"set enable ***\r\n", r"get enable\r\n"]


def test_a_log_that_cannot_be_written_stops_nothing_and_goes_on_when_it_can(tmp_path):
    log = DeviceLog(tmp_path / "gone")
    write = log.writer("stage", SETTINGS)
    write("sent", b"lost")
    (tmp_path / "gone").mkdir()
    write("sent", b"kept")
    log.close()
    assert [text for *_, text in entries(tmp_path / "gone")] == ["kept"]
