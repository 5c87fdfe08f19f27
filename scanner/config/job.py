"""The job file: what is assessed, and how."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from geometry.parts import Meshes, ShapeKeys
from geometry.records import NonNegative, Record, Text, Vector
from geometry.shapes import Shape
from plans.assessments import AnyAssessment
from plans.checks import Checks
from plans.eut_types.clients import Client
from plans.eut_types.wpt import Wpt
from plans.model.eut import MAX_LISTED, Addition, Configuration, Eut, EutKeys, Obstacles
from probes.simulation.sources import Sources
from probes.spec import Emission
from probes.standard.limits import FULL_RANGE_HZ, Environment
from scanner.config.brief import BriefKeys


class EutTable(ShapeKeys, EutKeys):
    """The equipment under test."""

    rotation_deg: Vector = (0.0, 0.0, 0.0)
    """Turns the shape about the fixed x, y and z axes in turn."""
    landmarks_mm: Annotated[tuple[Vector, ...], Field(min_length=3)] | None = None
    """The points that `nsscan rig locate` asks for, in the EUT frame. Default: a box's corners."""
    emissions: tuple[Emission, ...] = ()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.position_mm and self.position_mm[2] < 0 and self.support != "floor":
            raise ValueError(
                "position_mm is under the floor, from which z counts; for a device that is sunk "
                'into it, set support = "floor"'
            )
        return self


class ExternalContribution(Record):
    """A transmitter that can run at the same time, assessed against the basic restriction."""

    name: Text
    ratio: NonNegative
    """Its NS exposure ratio."""
    source: str = ""
    """Where that assessment is reported."""


class JobConfiguration(Configuration):
    """One way of running the EUT. Configurations are alternatives: the worst one counts."""

    name: Text
    """What the results call it."""
    simulation: Sources | None = None
    """Its simulated sources, in place of the job's."""


class JobFile(Checks):
    """What is assessed, and how."""

    model_config = ConfigDict(title="Job")

    format: Literal[1] = 1
    """The version of this file's format."""
    environment: Environment = "uncontrolled"
    """Whose reference levels apply."""
    clearance_mm: Annotated[float, Field(strict=True, ge=0.1, le=1000)] = 2.0
    """How far tip and shaft stay from everything, besides the stage's tolerance."""
    survey_range: Literal["full", "carriers"] = "full"
    """`carriers`: a search watches only the declared emissions and those seen, for speed."""
    eut: EutTable
    obstacles: Obstacles = ()
    configurations: Annotated[tuple[JobConfiguration, ...], Field(max_length=MAX_LISTED)] = ()
    assessments: Annotated[tuple[AnyAssessment, ...], Field(min_length=1, max_length=MAX_LISTED)]
    elsewhere: tuple[ExternalContribution, ...] = ()
    simulation: Sources = Sources()
    """Read by simulated probes and by nothing else."""
    brief: BriefKeys = BriefKeys()

    @model_validator(mode="after")
    def _names_tell_apart(self) -> Self:
        known = [configuration.name for configuration in self.configurations]
        assessments = [assessment.name for assessment in self.assessments]
        for kind, names in (("assessments", assessments), ("configurations", known)):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f'two [[{kind}]] are named "{twice[0]}"; give each its own name')
        wanted = [
            name for assessment in self.assessments for name in assessment.configurations or ()
        ]
        wanted += [
            configuration.variant_of
            for configuration in self.configurations
            if configuration.variant_of
        ]
        if unknown := [name for name in wanted if name not in known]:
            raise ValueError(
                f'no [[configurations]] is named "{unknown[0]}"; add it, or correct it'
            )
        return self

    @model_validator(mode="after")
    def _nothing_drops_out_of_the_total(self) -> Self:
        for configuration in self.configurations:
            if not any(
                configuration.name in (one.configurations or [configuration.name])
                for one in self.assessments
            ):
                raise ValueError(
                    f'no assessment lists the configuration "{configuration.name}", so it would '
                    "not be measured; list it, or remove it"
                )
        # An EUT type's own names, such as "A, no client", only add to the entry they begin with.
        names = tuple(f"{configuration.name}, " for configuration in self.configurations)
        transmitters = {c.transmitter for c in self.configurations if not c.name.startswith(names)}
        if len(transmitters) == 2 and "" in transmitters:
            raise ValueError(
                f'only the transmitter "{max(transmitters)}" is named, so nothing would be added '
                "to it (5.5); give each configuration that runs another its transmitter too"
            )
        return self

    @model_validator(mode="after")
    def _each_antenna_has_a_centre(self) -> Self:
        for configuration in self.configurations:
            if len(configuration.antenna_centres_mm) not in (0, count := len(self.eut.antennas)):
                raise ValueError(
                    f'antenna_centres_mm of "{configuration.name}" needs one [x, y, z] for each of '
                    f"the {count} [[eut.antennas]]; list those that stay in place too"
                )
        return self

    @model_validator(mode="after")
    def _simulated_clients_exist(self) -> Self:
        for sources in self._simulations:
            for client in sources.clients:
                if not any(client.name == one.name for one in self._clients):
                    raise ValueError(
                        f'[[simulation.clients]] names "{client.name}", but no wpt assessment has '
                        "a client of that name with a shape; add one, or correct the name"
                    )
        return self

    def eut_with(self, shape: Shape, meshes: Meshes, *, simulated_stage: bool) -> Eut:
        """The EUT, given its shape and the meshes of the job's `parts`."""
        tolerance_mm = self.eut.tolerance_mm(simulated_stage=simulated_stage)
        close_pass = any(assessment.close_pass for assessment in self.assessments)
        return Eut(self.eut, shape, self.obstacles, tolerance_mm, close_pass, meshes)

    @property
    def parts(self) -> Iterator[ShapeKeys]:
        """Every addition, client and obstacle that has a shape."""
        yield from (*self.eut.additions, *self.obstacles, *self._clients)
        for configuration in self.configurations:
            yield from (*configuration.additions, *configuration.obstacles)

    def clients_in(self, configuration: Configuration) -> dict[str, Addition]:
        """The additions of a configuration that stand for clients, by the client's name."""
        listed = [addition for one in self.configurations for addition in one.additions]
        return {
            client.name: addition
            for addition in sorted(configuration.additions, key=lambda one: one not in listed)
            for client in self._clients
            if f", {client.name}, " in f", {configuration.name}, "
            and addition.shape_keys == client.shape_keys
        }

    def added_in(self, configuration: Configuration) -> list[Addition]:
        """All parts that are added to the EUT's shape in a configuration, each with a name."""
        names = {
            part: f"part of {one.name}" for one in self.configurations for part in one.additions
        }
        names |= {addition: name for name, addition in self.clients_in(configuration).items()}
        return [
            part.model_copy(update={"name": part.name or names.get(part, "added part")})
            for part in (*self.eut.additions, *configuration.additions)
        ]

    def sources_in(self, configuration: Configuration) -> Sources:
        """The simulated sources of a configuration, with those of the client that it charges."""
        by_name = {one.name: one.simulation for one in self.configurations}
        sources = (
            by_name.get(configuration.name)
            or by_name.get(configuration.variant_of)
            or self.simulation
        )
        for name, addition in self.clients_in(configuration).items():
            for client in (client for client in sources.clients if client.name == name):
                sources = sources.with_client(client, addition.frame)
        return sources

    @property
    def ratio_elsewhere(self) -> float:
        """The sum of the ratios of the transmitters that were assessed elsewhere."""
        return math.fsum(other.ratio for other in self.elsewhere)

    @property
    def has_sources(self) -> bool:
        """Whether any simulated source emits within the range that is assessed."""
        return any(
            FULL_RANGE_HZ[0] <= frequency_hz <= FULL_RANGE_HZ[1]
            for sources in self._simulations
            for parts in (sources, *sources.clients)
            for source in (*parts.coils, *parts.electrodes)
            for frequency_hz, _ in source.tones()
        )

    @property
    def _simulations(self) -> list[Sources]:
        of_configurations = (one.simulation for one in self.configurations if one.simulation)
        return [self.simulation, *of_configurations]

    @property
    def _clients(self) -> list[Client]:
        """Those that have a shape."""
        chargers = [assessment for assessment in self.assessments if isinstance(assessment, Wpt)]
        return [client for charger in chargers for client in charger.clients if client.has_shape]
