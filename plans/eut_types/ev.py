"""C.3: an electric vehicle over a ground assembly, and that assembly alone."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import shapely
from pydantic import Field

from geometry.bodies import MeshBody
from geometry.enclosure import Side
from geometry.outlines import hull_below
from geometry.records import Coordinate, Flag, Length, Text, vector
from plans.eut_types.base import EutType, named
from plans.eut_types.floor_mounted import walked_over
from plans.eut_types.variants import combined, levels, offset_name, too_many, varied
from plans.model.eut import Addition, Block, Configuration, Eut, Exclusion, Placement
from plans.procedures.base import AssessmentPart, Choices
from plans.procedures.radials import Corners, Outline
from plans.procedures.vehicle import Around, Cabin, Under
from probes.findings import Finding, error, info, warning

Region = Literal["under", "around", "cabin", "ground-assembly"]
Offset = tuple[Coordinate, Coordinate]

ALONE = Configuration(
    name="no vehicle", prompt="Leave the ground assembly searching for a vehicle."
)
_ASSUMED_CLEARANCE_MM = 150.0
_ASSUMED_PAD_MM = (750.0, 750.0, 60.0)
_PLAUSIBLE_MM = (30.0, 600.0)
"""A lower underside has been drawn without its wheels, and a higher one stands on a table."""

REGION_NAMES = {
    "under": "under the vehicle",
    "around": "around the vehicle",
    "cabin": "in the cabin",
}
_FINGER_MM = 8.0
"""Nothing of a person gets into a narrower gap."""


@dataclass(frozen=True)
class Parked:
    """The vehicle at one ground clearance, with the ground assembly in one place under it."""

    placement: Placement
    clearance_mm: float
    pad: Block
    configuration: Configuration


class Ev(EutType):
    """A vehicle that charges from a ground assembly. The EUT's shape is the vehicle."""

    procedure: Literal["ev"] = "ev"
    regions: Choices[Region] = ("under", "around", "cabin", "ground-assembly")
    """What to scan, if not `inaccessible`. The first and the cabin are always taken by hand."""
    inaccessible: Mapping[Side | Region, Text] = Field(default_factory=dict)  # type: ignore[assignment]
    """Regions, and sides of the ground assembly, that no person can reach, each with its reason."""
    ground_assembly_mm: tuple[Length, Length, Length] = _ASSUMED_PAD_MM
    """The ground assembly's size along x, y and z. It lies on the floor."""
    aligned_mm: Offset | None = None
    """[x, y] of its centre in the EUT frame, when aligned. Default: under the first antenna."""
    clearances_mm: Choices[Length] | None = None
    """The underside's heights above the floor, which set the gap. Default: as the job has it."""
    misalignments_mm: tuple[Offset, ...] = ()
    """[x, y] of the ground assembly from its aligned position, which is always assessed."""
    charging_states: Choices[Text] | None = None
    """In words, such as "battery at 20%". Default: the one that draws the most power."""
    outline_mm: Outline | None = None
    """The chassis from above, in the lab frame. Default: the lower half, so without mirrors."""
    cabin: Block | None = None
    """The cabin, from its floor up. Default: the middle of the vehicle, from its underside."""
    head_mm: Length = 120.0
    """A child's head does not fit under a lower clearance. Only then does `relax` apply there."""
    sensor_mm: tuple[Length, Length] | None = None
    """The area about the ground assembly in which a child's hand is detected. It is left out."""
    sensor_validation: str = ""
    """How that coverage was validated (C.3.3). The brief repeats it."""
    by_hand: Literal["never", "beyond-reach", "always"] = "beyond-reach"
    """Whether the operator holds the probe around the vehicle and over the ground assembly."""
    sar: Flag = True
    """Reports the SAR-based ratio around and in the vehicle, for emissions above 100 kHz."""

    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        yield from too_many(self.clearances_mm, self.misalignments_mm, self.charging_states)
        if self.sensor_mm and not self.sensor_validation.strip():
            message = 'sensor_mm needs sensor_validation = "...": how its coverage was validated.'
            yield error("C.3.3", message, "missing-key")
        if (lowest := min(self._clearances_mm(eut))) < self.ground_assembly_mm[2]:
            message = (
                f"the ground assembly is {self.ground_assembly_mm[2]:g} mm high, and does not fit "
                f"under a clearance of {lowest:.4g} mm. Check ground_assembly_mm and clearances_mm."
            )
            yield error("C.3.2", message, "impossible-value")

    @property
    def scanned_regions(self) -> tuple[Region, ...]:
        """The regions that the job lists, or all that are accessible."""
        return self.accessible(self.regions, "regions")

    @property
    def without_vehicle(self) -> "Ev":
        """Its keys for the ground assembly alone. People walk on that, whatever the separation."""
        return self.model_copy(update={"sar": False, "separation_mm": 0.0})

    def charging(
        self, eut: Eut, configurations: Sequence[Configuration]
    ) -> list[tuple[Parked, list[Configuration]]]:
        """C.3.2: each way of parking the vehicle, with its configurations."""
        matrix, variants = self._variants(eut, configurations)
        return list(zip(matrix, variants[:-1], strict=True))

    def searching(
        self, eut: Eut, configurations: Sequence[Configuration]
    ) -> tuple[list[Configuration], Placement]:
        """C.3.2: the configurations and the placement of the ground assembly alone."""
        matrix, variants = self._variants(eut, configurations)
        prompt = "Drive the vehicle away. Leave the ground assembly where it is when aligned."
        keys = {"name": ALONE.name, "prompt": prompt, "without_eut": True}
        return variants[-1], matrix[0].placement.model_copy(update=keys)

    def separation_under_mm(self, parked: Parked) -> float:
        """C.3.3: a hand can reach into the gap between the coils, unless the sensor covers it."""
        gap_mm = parked.clearance_mm - self.ground_assembly_mm[2]
        sensed = self.sensor_mm and np.all(np.array(self.sensor_mm) >= self.ground_assembly_mm[:2])
        if sensed or gap_mm < _FINGER_MM:
            return self.separation_mm
        return min(self.separation_mm, gap_mm / 2)

    def relaxes_under(self, parked: Parked) -> bool:
        """C.3.3: the arm's factor applies only where no head fits under the vehicle."""
        return self.relax and parked.clearance_mm < self.head_mm

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        yield from self._findings(eut, self._pad_as_declared(eut))
        for parked, variants in self.charging(eut, configurations):
            yield from self._regions(eut, variants, parked)
        if "ground-assembly" in self.scanned_regions:
            yield from walked_over(self.without_vehicle, eut, *self.searching(eut, configurations))

    def _variants(
        self, eut: Eut, configurations: Sequence[Configuration]
    ) -> tuple[list[Parked], list[list[Configuration]]]:
        """The ways of parking, and the configurations of each and then of no vehicle."""
        declared = self._pad_as_declared(eut)
        matrix = list(self._matrix(eut, declared))
        alone = _with_pad(ALONE, eut, declared, matrix[0].pad)
        return matrix, varied(configurations, [*(way.configuration for way in matrix), alone])

    def _regions(
        self, eut: Eut, configurations: Sequence[Configuration], parked: Parked
    ) -> Iterator[AssessmentPart]:
        pad, stands = parked.pad, parked.placement
        outline = self.chassis_mm(eut, stands)
        procedures = {
            "under": self.scan(
                Under,
                pad=pad,
                outline_mm=outline,
                clearance_mm=parked.clearance_mm,
                separation_mm=self.separation_under_mm(parked),
                relax=self.relaxes_under(parked),
                exclude=(*self.exclude, *self.sensed(eut, parked)),
                by_hand="always",
                sar=False,
            ),
            "around": self.scan(Around, pad=pad, outline_mm=outline, relax=False),
            "cabin": self.scan(Cabin, pad=pad, cabin=self.cabin_block(eut), by_hand="always"),
        }
        for region, procedure in procedures.items():
            if region in self.scanned_regions:
                yield from named(REGION_NAMES[region], procedure.parts(eut, configurations, stands))

    def _matrix(self, eut: Eut, declared: Block) -> Iterator[Parked]:
        """C.3.2. The aligned case comes first."""
        offsets = dict.fromkeys([(0.0, 0.0), *self.misalignments_mm])
        states = levels(self.charging_states, "Charge with: {}.", "Charge at the highest power.")
        clearances = self._clearances_mm(eut)
        for clearance_mm, offset, state in itertools.product(clearances, offsets, states):
            placement = self._placement(eut, clearance_mm)
            pad = self._pad(eut, placement, offset)
            where = offset_name(offset) if any(offset) else "aligned"
            prompt = f"Have the ground assembly {where} from its aligned position."
            if not any(offset):
                prompt = "Align the ground assembly with the vehicle."
            gap = Configuration(name=f"clearance {clearance_mm:g} mm" if clearances[1:] else "")
            position = _with_pad(Configuration(name=where, prompt=prompt), eut, declared, pad)
            yield Parked(placement, clearance_mm, pad, combined(position, gap, state))

    def _pad(self, eut: Eut, placement: Placement, offset: Offset = (0.0, 0.0)) -> Block:
        antennas = eut.keys.antennas
        aligned = self.aligned_mm or (antennas[0].centre_mm[:2] if antennas else (0.0, 0.0))
        centre = np.append(np.add(aligned, offset), -eut.frame(placement).origin_mm[2])
        return Block(box_mm=self.ground_assembly_mm, position_mm=vector(centre))

    def _pad_as_declared(self, eut: Eut) -> Block:
        """Where the ground assembly is when the antennas are where the job declares them."""
        clearance_mm = _clearance_as_drawn_mm(eut) or self._clearances_mm(eut)[0]
        return self._pad(eut, self._placement(eut, clearance_mm))

    def _clearances_mm(self, eut: Eut) -> tuple[float, ...]:
        return self.clearances_mm or (_clearance_as_drawn_mm(eut) or _ASSUMED_CLEARANCE_MM,)

    def _placement(self, eut: Eut, clearance_mm: float) -> Placement:
        if clearance_mm == _clearance_as_drawn_mm(eut):
            return Placement(prompt="Park the vehicle as the job describes it.", support="none")
        return Placement(
            name=f"clearance {clearance_mm:g} mm",
            prompt=f"Have the vehicle's underside {clearance_mm:g} mm above the floor.",
            height_mm=clearance_mm - _underside_mm(eut),
            support="none",
        )

    def chassis_mm(self, eut: Eut, placement: Placement) -> Corners:
        """The corners of the chassis from above, in the lab frame."""
        if self.outline_mm:
            return self.outline_mm
        shape = eut.whole.moved(eut.frame(placement))
        hull = hull_below(shape, float(shape.bounds_mm[:, 2].mean()))
        return tuple(map(tuple, shapely.get_coordinates(hull).tolist()))

    def cabin_block(self, eut: Eut) -> Block:
        """The cabin, as the job gives it or by default."""
        if self.cabin:
            return self.cabin
        x, y, z = eut.shape.extents_mm
        floor_mm = _underside_mm(eut)
        plan = (0.5 * x, 0.75 * y) if x > y else (0.75 * x, 0.5 * y)
        size = vector(np.array([*plan, 0.85 * (z - floor_mm)]))
        return Block(box_mm=size, position_mm=(0.0, 0.0, floor_mm))

    def sensed(self, eut: Eut, parked: Parked) -> Iterator[Exclusion]:
        """Yields the region that the sensor covers, if there is one."""
        if self.sensor_mm:
            yield Exclusion(
                box_mm=(*self.sensor_mm, parked.clearance_mm),
                position_mm=vector(eut.frame(parked.placement).to_parent(parked.pad.position_mm)),
                rationale=f"the sensor covers it (C.3.3). {self.sensor_validation.strip()}",
            )

    def _findings(self, eut: Eut, pad: Block) -> Iterator[Finding]:
        assumed = {
            "clearances_mm": not (self.clearances_mm or _clearance_as_drawn_mm(eut)),
            "ground_assembly_mm": "ground_assembly_mm" not in self.model_fields_set,
            "cabin": self.cabin is None and "cabin" in self.scanned_regions,
        }
        if keys := [key for key, guessed in assumed.items() if guessed]:
            message = f"the layout rests on a guess at {', '.join(keys)}."
            remedy = "Give the true figures."
            yield warning("C.3.2", message, "vehicle-layout-assumed", remedy)
        if min(self._clearances_mm(eut)) - _underside_mm(eut) > _PLAUSIBLE_MM[0]:
            message = (
                "the vehicle's shape does not reach the floor, so the stage knows of no wheels."
            )
            remedy = 'Draw them, list them as obstacles, or set by_hand = "always".'
            yield warning("", message, "vehicle-without-wheels", remedy)
        antennas = eut.keys.antennas
        if antennas and not any(pad.holds(antenna.centre_mm) for antenna in antennas):
            floor_mm = pad.position_mm[2] + 0.0
            message = (
                "no declared antenna lies in the ground assembly, which is at z = "
                f"{floor_mm:g} to {floor_mm + pad.box_mm[2]:g} mm in the EUT frame."
            )
            remedy = "Declare its coil there."
            yield warning("C.3.2", message, "ground-coil-missing", remedy)
        if not any(map(any, self.misalignments_mm)):
            message = "only the aligned position is assessed."
            remedy = "List the worst misalignments_mm."
            yield warning("C.3.2", message, "only-aligned", remedy)
        if self.relax and "under" in self.regions and max(self._clearances_mm(eut)) >= self.head_mm:
            message = (
                f"a head fits under a clearance of {self.head_mm:g} mm or more, so the arm's "
                "factor is not used there."
            )
            yield info("C.3.3", message, "annex-set-up")


def _with_pad(plain: Configuration, eut: Eut, declared: Block, pad: Block) -> Configuration:
    """The antennas that lie in the ground assembly go with it, and the vehicle's stay."""
    shift = np.subtract(pad.position_mm, declared.position_mm)
    centres = tuple(
        vector(antenna.centre_mm + shift)
        if declared.holds(antenna.centre_mm)
        else antenna.centre_mm
        for antenna in eut.keys.antennas
    )
    added = Addition(box_mm=pad.box_mm, position_mm=pad.position_mm)
    return plain.model_copy(update={"additions": (added,), "antenna_centres_mm": centres})


def _underside_mm(eut: Eut) -> float:
    """How far the vehicle's underside is above its lowest point, which may be a tyre's."""
    nearest = MeshBody("", eut.shape).closest([0.0, 0.0, 0.0])[1]
    return round(float(nearest[0, 2]), 3)


def _clearance_as_drawn_mm(eut: Eut) -> float | None:
    """None if the job does not have the vehicle standing as one does."""
    clearance_mm = round(float(eut.frame().origin_mm[2]) + _underside_mm(eut), 3)
    return clearance_mm if _PLAUSIBLE_MM[0] <= clearance_mm <= _PLAUSIBLE_MM[1] else None
