"""C.2: a wireless power source, with each client in each position, and with none."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from geometry.enclosure import Side
from geometry.records import Flag, NonNegative, Number, Positive, Record, Text, Vector
from plans.eut_types.clients import Client
from plans.eut_types.handled import HandledEutType
from plans.eut_types.variants import combined, levels, offset_name, too_many, varied
from plans.model.eut import Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Choices
from plans.procedures.surface import ABOVE_A_TABLE
from probes.findings import Finding, error, warning

NO_CLIENT = Configuration(
    name="no client", prompt="Take every client away, and leave the source searching for one."
)
CLIENT_REMOVED = Configuration(
    name="client removed",
    prompt=(
        "Take every client away, and hold the source in a test mode at the power that it has "
        "just after a client is snatched from it."
    ),
)
_FULL_DUTY = Configuration(name="", prompt="Run the source at 100% duty cycle.")
_FURTHEST = Configuration(
    name="displaced",
    prompt=(
        "Move the client as far from its best position as it still charges, in the direction "
        "that gives the highest field, and within the shape that the job gives the EUT."
    ),
)


class ShutdownRecord(Record):
    """A recording of the source's field or coil current while the client is snatched away."""

    waveform: Text
    """The file, relative to the job: `time_s,x,y,z`, an oscilloscope's export, or a `.npy`."""
    removed_s: Number | None = None
    """When the client was removed, on the file's own time axis. Default: the record's start."""
    ping_s: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The longest burst with which the source then searches. Any longer one counts as still on."""
    rate_hz: Positive | None = None
    """The sampling rate, for a file that has no times."""


class Wpt(HandledEutType):
    """A wireless charger: every client, displacement, load and power, and direct exposure."""

    procedure: Literal["wpt"] = "wpt"
    sides: Choices[Side] = ABOVE_A_TABLE
    """The sides to scan. Default: these five, without those that are `inaccessible`."""
    clients: Choices[Client] = (Client(),)
    """The clients that capture the worst case (C.1)."""
    displacements_mm: tuple[Vector, ...] | None = None
    """From the aligned position, which is always assessed. Default: the operator picks one."""
    loads: Choices[Text] | None = None
    """The clients' loading conditions, in words, such as "battery empty". Default: the heaviest."""
    powers: Choices[Text] | None = None
    """The source's power settings, in words, such as "15 W". Default: the highest."""
    shutdown: ShutdownRecord | None = None
    """Shows how soon the source powers down when its client is removed (C.2.3)."""
    removal_measures: str = ""
    """What else keeps a person from the energised source once the client is gone (C.2.3)."""
    after_removal: Flag | None = None
    """Scans the energised source with no client. Default: without `shutdown` or such measures."""

    @property
    def scans_after_removal(self) -> bool:
        """Whether the energised source is scanned with no client."""
        if self.after_removal is None:
            return self.shutdown is None and not self.removal_measures.strip()
        return self.after_removal

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        yield from super().key_errors(eut)
        yield from too_many(self.clients, self.displacements_mm, self.loads, self.powers)
        if len({client.name for client in self.clients}) < len(self.clients):
            yield error(
                "C.1", "two clients have the same name. Give each its own.", "impossible-value"
            )
        if self.displacements_mm is None and any(client.has_shape for client in self.clients):
            message = (
                "the probe must know where each client lies. List the furthest positions at "
                "which it still charges, such as displacements_mm = [[8, 0, 0], [0, 0, 3]]."
            )
            yield error("C.2.2", message, "missing-key")
        if not (self.scans_after_removal or self.shutdown or self.removal_measures.strip()):
            message = "after_removal = false needs a shutdown recording, or removal_measures."
            yield error("C.2.3", message, "conflicting-keys")

    def variants(
        self, eut: Eut, configurations: Sequence[Configuration]
    ) -> dict[str, list[Configuration]]:
        """The configurations with a client (C.2.2) and without one (C.2.3), by part."""
        direct = [NO_CLIENT, CLIENT_REMOVED]
        *charging, searching, removed = varied(configurations, [*self._matrix(eut), *direct])
        return {
            "power transfer": list(itertools.chain(*charging)),
            "direct exposure": searching + removed if self.scans_after_removal else searching,
        }

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        for name, variants in self.variants(eut, configurations).items():
            yield from self.hands_and_torso(name, self.scanned_sides, eut, variants, placement)
        yield from self._findings(eut)

    def _matrix(self, eut: Eut) -> Iterator[Configuration]:
        """C.2.2."""
        loads = levels(self.loads, "Set the client's load: {}.", "Load the client fully.")
        powers = levels(self.powers, "Set the source's power: {}.", "Use the highest power.")
        for client in self.clients:
            itself = Configuration(name=client.name, prompt=f'Charge the client "{client.name}".')
            for rest in itertools.product(self._positions(client, eut), loads, powers):
                yield combined(itself, *rest, _FULL_DUTY)

    def _positions(self, client: Client, eut: Eut) -> Iterator[Configuration]:
        prompt = "Put it in its best position."
        yield Configuration(name="aligned", prompt=prompt, additions=client.at(eut))
        if self.displacements_mm is None:
            yield _FURTHEST
        for by_mm in filter(any, dict.fromkeys(self.displacements_mm or ())):
            prompt = f"Move it from its best position by {offset_name(by_mm)}."
            yield Configuration(
                name=offset_name(by_mm), prompt=prompt, additions=client.at(eut, by_mm)
            )

    def _findings(self, eut: Eut) -> Iterator[Finding]:
        for client in self.clients:
            yield from client.findings(eut)
        if self.displacements_mm is not None and not any(map(any, self.displacements_mm)):
            message = "only the aligned position is assessed."
            remedy = "Confirm that no other one charges."
            yield warning("C.2.2", message, "only-aligned", remedy)
        if self.shutdown is None:
            message = (
                "the brief must say how soon the source powers down when its client is removed."
            )
            remedy = "Record that, and name the file under [assessments.shutdown]."
            yield warning("C.2.3", message, "shutdown-not-recorded", remedy)
