"""What each device of a rig says when it is opened. Nothing moves."""

import datetime
from collections.abc import Iterator
from functools import partial

from geometry.records import InputError
from motion.clock import Clock
from motion.drivers.link import ports_present
from motion.stage import StageFault
from probes.findings import Finding, error, info, warning
from probes.standard.qualification import qualify
from scanner.bringup.pendant import pendant
from scanner.bringup.probe_check import check_probe
from scanner.config.input_files import InputFiles
from scanner.config.rig import Rig
from scanner.control.operator import Operator
from scanner.journal.locks import owning_rig


def check_connections(
    rig: Rig, files: InputFiles, operator: Operator, wall: Clock
) -> list[Finding]:
    """Opens each device of a rig without moving, and returns what it answered."""
    findings = [finding.at(item="Stage") for finding in _stage(rig, operator, wall)]
    with owning_rig(rig):
        for name, probe in rig.probes.items():
            findings += check_probe(name, probe, partial(files.load, "rig"), operator, wall)
    real = {
        name: device.spec
        for name, device in rig.probes.items()
        if not device.capabilities.simulated
    }
    today = datetime.datetime.now().astimezone().date()
    # 5.3.3 is about a job's emissions, and there is no job here.
    qualified = qualify(real, (), "uncontrolled", today)
    return findings + [finding for finding in qualified if finding.clause != "5.3.3"]


def _stage(rig: Rig, operator: Operator, wall: Clock) -> Iterator[Finding]:
    if rig.stage.capabilities.needs_operator:
        yield info("", "the operator, by hand.", "device-found")
        return
    try:
        with pendant(rig, operator, wall) as stage:
            found = stage.info
    except InputError as problem:
        yield error("", str(problem), "device-fault")
    except StageFault as fault:
        ports = ports_present()
        yield error("", str(fault) if ports in str(fault) else f"{fault} {ports}", "device-fault")
    else:
        axes = zip(rig.stage.spec.axis_list, found.steps, strict=True)
        steps = ", ".join(f"{axis.name} {step:.6g} {axis.unit}" for axis, step in axes if step)
        state = "It knows its position." if found.position_kept else "It needs homing."
        yield info("", f"{found.identity}. Steps: {steps or 'not told'}. {state}", "device-found")
        yield from (warning("", note, "device-note") for note in found.notes)
