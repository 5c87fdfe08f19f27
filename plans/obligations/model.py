"""The kinds of obligation. Each says what is owed; `scanner.exposure.coverage` proves it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from geometry.antennas import Antenna
from geometry.enclosure import Side
from geometry.records import Floats
from geometry.scene import Scene, Support
from plans.model.eut import Block, Configuration, Exclusion
from plans.rules.limb_zones import UNRELAXED, Zones
from probes.findings import Finding, Location
from probes.spec import Emission

ObligationStatus = Literal["measured", "fitted", "bounded", "waived", "open"]


@dataclass(frozen=True)
class Proof:
    """How an obligation is met, or why it is open."""

    status: ObligationStatus
    basis: str
    """The evidence or the reason, in words."""
    finding: Finding | None = None
    """For one that is open: what forbids the pass."""
    conditions: tuple[Finding, ...] = ()
    bound: float | None = None
    """The highest exposure ratio that a part without readings can have."""

    @staticmethod
    def open(finding: Finding) -> "Proof":
        """An open obligation."""
        return Proof("open", finding.statement, finding)

    @staticmethod
    def waived(condition: Finding) -> "Proof":
        """An obligation that a condition takes the place of."""
        return Proof("waived", condition.statement, conditions=(condition,))


@dataclass(frozen=True, eq=False, kw_only=True)
class Obligation:
    """One thing that a pass needs."""

    code: str
    """A stable name for its kind."""
    clause: str
    subject: str
    """What is owed, in words."""
    where: Location = field(default_factory=Location)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settled(Obligation):
    """An obligation whose proof needs no search, such as a rationale in the job."""

    proof: Proof


@dataclass(frozen=True, eq=False, kw_only=True)
class Place(Obligation):
    """One field, in one configuration, wherever a person can be in some place."""

    configuration: Configuration
    scene: Scene
    """The EUT as it is used. A scan may have it on a stand, or turned over."""
    antennas: Sequence[Antenna]
    separation_mm: float | None
    """None if no assessment names the place, so that any stated separation will do."""
    exclusions: Sequence[Exclusion] = ()
    inaccessible: str = ""
    """The job's reason why no person can reach it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SidePlace(Place):
    """One side of the evaluation surface (5.4.1). `where.side` names it."""

    relaxation: float = 1.0
    """The largest factor of table 4-1 that may be used on it."""
    region: Block | None = None
    """The part of the enclosure over which it is owed. Default: all."""
    support: Support = "none"
    """What this side rests on, if it does."""
    turned_over: bool = False
    """Whether it is owed although it rests on the support."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SpacePlace(Place):
    """A plane, an upright surface or a volume that does not follow the enclosure."""

    procedure: str
    """The procedure that searches it."""
    shape: Hashable
    """The same for all assessments that owe the same space."""
    points: Callable[[], Floats]
    """Makes points (n, 3) that cover it, in the lab frame."""
    zones: Zones = UNRELAXED
    nearest_source: Callable[[Floats], Floats] | None = None
    """For points (n, 3), the nearest place where a source can be. Default: the enclosure."""
    extrapolate: bool = False
    """Whether the job allows a result where the probe cannot go (5.3.1)."""
    behind: tuple[Side, ...] = ()
    """Sides that lie between it and the sources, and so can stand in for it."""
    sensed: Sequence[Exclusion] = ()
    """Regions that a validated sensor covers (C.3.3). These may lie over an antenna."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadingSet(Obligation):
    """Lines, points or orientations that the annex or the job prescribes."""

    procedure: str
    shape: Hashable
    """The same for all assessments that owe the same set."""
    unit: Literal["line", "point", "orientation"]
    count: int
    top_mm: float = 0.0
    """The height that each line must reach."""
    name: str = ""
    """If given, only the line of this name counts, and only with the search that placed it."""
    sides: int = 0
    """How many sides each orientation must have."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Transmission(Obligation):
    """5.4.1: the readings show that a transmitter was on."""

    emission: Emission | None = None
    """None if any field above the noise will do."""
    transmitter: str = ""
    """If given, only the configurations in which this transmitter runs alone count."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Average(Obligation):
    """4.4.3 and D.1.1: an average stands only for the exposure of a whole body."""

    on_floor: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class HeadAndTorso(Obligation):
    """4.4.4: with relaxation, the head and torso have an unrelaxed result and no average."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SarAssessment(Obligation):
    """C.3.4: the SAR-based assessment around a vehicle, if it emits above 100 kHz."""

    declared: bool
    """Whether the job declares such an emission. The readings may show one all the same."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TransmitterSum(Obligation):
    """5.5: transmitters that were measured apart are added."""
