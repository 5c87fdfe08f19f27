"""One live reading from a probe, with the raw reply, to compare with the instrument's display."""

from collections.abc import Callable, Iterator
from contextlib import closing

from geometry.records import InputError
from motion.clock import Clock
from motion.drivers.link import ports_present
from probes.findings import Finding, error, info
from probes.probe import ProbeContext, ProbeFault, ReadRequest
from probes.readings import Reading, counted
from probes.signal.units import hertz
from probes.spec import ProbeSpec
from probes.standard.limits import UNITS
from scanner.config.rig import DeviceConfig
from scanner.control.operator import Operator, Stopped
from scanner.journal.device_log import masked, printable

_TRACE_BYTES = 200
"""A longer reply is a trace or a record."""


class _Exchanges:
    """What a driver logs: its last remark, and the reply that holds its level."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.note = self._sent = b""
        self.last: tuple[bytes, bytes] | None = None
        """The last request that was answered, and its reply."""
        self.trace: tuple[bytes, bytes] | None = None

    def log(self, kind: str, data: bytes) -> None:
        if kind == "note":
            self.note = data
        elif kind == "sent":
            self._sent = data
        else:
            self.last = self._sent, data
            self.trace = self.last if len(data) > _TRACE_BYTES else self.trace


def check_probe(
    name: str,
    probe: DeviceConfig[ProbeSpec],
    load: Callable[[str], bytes],
    operator: Operator,
    wall: Clock,
) -> Iterator[Finding]:
    """Opens a probe, and takes a final reading unless it is simulated or read by a person."""

    def checkpoint() -> None:
        if operator.wants_stop():
            raise Stopped("Stopped by the operator.")

    exchanges, declared = _Exchanges(), probe.capabilities
    log = masked(exchanges.log, probe.settings)
    context = ProbeContext(name, wall.now, wall.sleep, checkpoint, operator.ask, load, log=log)
    try:
        with closing(probe.create(context)) as driver:
            yield info("", f"Probe {name}: {driver.connect()}", "device-found")
            yield from (f.at(probe=name) for f in getattr(driver, "preflight_findings", ()))
            if declared.simulated or declared.needs_operator:
                return
            exchanges.clear()
            reading = driver.read(ReadRequest(True, element=0 if probe.spec.sequential else None))
    except InputError as problem:
        yield error("", str(problem), "device-fault")
    except ProbeFault as fault:
        silent = exchanges.last is None and hasattr(probe.settings, "port")
        yield error("", f"{fault} {ports_present()}" if silent else str(fault), "device-fault")
    else:
        message = f"Probe {name} reads {_level(probe, reading)}.{_raw(exchanges)}"
        yield info("", message, "probe-reading", "Compare it with the instrument's display.")
        yield from (finding.at(probe=name) for finding in reading.findings)


def _level(probe: DeviceConfig[ProbeSpec], reading: Reading) -> str:
    level = f"{reading.value:.4g} {UNITS[probe.spec.field]}"
    if not (components := counted(reading.components)):
        return level
    strongest = max(components, key=lambda component: component.magnitude)
    if not probe.capabilities.broadband:
        level += f", strongest at {hertz(strongest.frequency_hz)}"
    if strongest.y or strongest.z:
        level += f" (x {strongest.x:.4g}, y {strongest.y:.4g}, z {strongest.z:.4g})"
    return level


def _raw(exchanges: _Exchanges) -> str:
    text = f" {exchanges.note.decode(errors='replace')}." if exchanges.note else ""
    if exchange := exchanges.trace or exchanges.last:
        request, reply = (printable(data.strip()) for data in exchange)
        text += f' Its raw reply to "{request}" was "{reply}".'
    return text
