"""Coils, ferrite and metal, solved together by a boundary element method.

Ferrite carries a magnetic charge at each vertex. Metal carries an eddy current about each inner
vertex. Those currents and the coils are the *circuits*. The ferrite only changes their inductances,
so it is solved once, and the circuits are then solved at each frequency.

Lengths are in millimetres and currents in amperes. Flux and inductance are divided by µ0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from geometry.frames import unit
from geometry.records import Floats
from geometry.shapes import joined
from probes.signal.units import MU_0
from probes.simulation.parts import CoilWinding, FerriteRod, FerriteSheet, LoadedCoil, MetalSheet
from probes.simulation.triangles import Phasors, Triangles
from probes.standard.limits import FieldName

_MM_PER_M = 1e3

_GAUSS_POINTS = np.vstack([a + (1 - 3 * a) * np.eye(3) for a in (0.445948491, 0.091576214)])
"""The barycentric coordinates of six points that integrate a triangle exactly to degree 4."""
_GAUSS_WEIGHTS = np.repeat([0.223381590, 0.109951744], 3)

_ROUND_WIRE = math.exp(-1 / 4) / 2
"""The geometric mean distance of a round wire from itself, in diameters."""


@dataclass(frozen=True)
class Response:
    """What flows in the passive parts for 1 A in one driven coil, at one frequency."""

    loaded_a: Phasors
    """The current of each loaded coil."""
    currents: Phasors
    """(t, 3): the eddy current in each triangle, in A/mm."""
    folded: dict[FieldName, Phasors]
    """The weights of ∇S in H, and in the vector potential."""


class Assembly:
    """Driven coils with the passive parts about them."""

    def __init__(
        self,
        driven: Sequence[CoilWinding],
        loaded: Sequence[LoadedCoil],
        ferrites: Sequence[FerriteSheet | FerriteRod],
        metals: Sequence[MetalSheet],
    ) -> None:
        self._driven, self._loaded, self._metals = driven, loaded, metals
        self._windings = [*driven, *loaded]
        self._ferrite = [_Ferrite(part.mesh(), part.permeance_mm) for part in ferrites]
        self._metal = [_Metal(part.mesh()) for part in metals]
        meshes = [one.mesh for one in self._ferrite] + [one.mesh for one in self._metal]
        self._mesh = Triangles.of(joined(meshes)) if meshes else None
        self._responses: dict[tuple[int, float], Response] = {}
        self._inductance, self._charges, self._potentials = self._solved_for_ferrite()

    def _response(self, coil: int, frequency_hz: float) -> Response:
        """The passive parts' response to 1 A in that driven coil."""
        if (coil, frequency_hz) not in self._responses:
            self._responses[coil, frequency_hz] = self._solved(coil, frequency_hz)
        return self._responses[coil, frequency_hz]

    def fields(
        self, field: FieldName, points_mm: Floats, tones: Sequence[tuple[int, float]]
    ) -> Phasors:
        """H or, for E, the vector potential: (tones, n, 3), for 1 A in each tone's coil."""
        responses = [self._response(*tone) for tone in tones]
        of_windings = np.array(
            [coil.h(points_mm) if field == "H" else coil.a(points_mm) for coil in self._windings]
        )
        loaded_a = np.array([response.loaded_a for response in responses])
        total = np.tensordot(loaded_a, of_windings[len(self._driven) :], 1)
        total += of_windings[[coil for coil, _ in tones]]
        if self._mesh is not None:
            folded = np.hstack([response.folded[field] for response in responses])
            of_sheets = self._mesh.gradient_sum(points_mm, folded)
            if field == "E" and self._metal:
                currents = np.hstack([response.currents for response in responses])
                of_sheets += self._mesh.potential(points_mm) @ currents
            scale = _MM_PER_M if field == "H" else MU_0
            total += scale * of_sheets.reshape(len(points_mm), len(tones), 3).transpose(1, 0, 2)
        return np.asarray(total, dtype=complex)

    def _solved_for_ferrite(self) -> tuple[Floats, Floats, Floats]:
        """The circuits' inductances, and the ferrite's charges and potentials for 1 A in each."""
        inductance = self._inductance_in_air()
        if not self._ferrite:
            return inductance, np.zeros((0, len(inductance))), np.zeros((0, len(inductance)))
        applied = np.block(
            [
                [one.potential_of(self._windings), *(-m.flux_of(one).T for m in self._metal)]
                for one in self._ferrite
            ]
        )
        mutual = _symmetric([[a.potential_by(b) for b in self._ferrite] for a in self._ferrite])
        permeance = block_diag(*(one.permeance_mm * one.stiffness for one in self._ferrite))
        charges = -np.linalg.solve(np.eye(len(mutual)) + permeance @ mutual, permeance @ applied)
        return inductance - applied.T @ charges, charges, applied + mutual @ charges

    def _inductance_in_air(self) -> Floats:
        of_coils = np.array([[_mutual(a, b) for b in self._windings] for a in self._windings])
        between = [sheet.flux_from(self._windings) for sheet in self._metal]
        rows = [[of_coils, *(flux.T for flux in between)]]
        for sheet, flux in zip(self._metal, between, strict=True):
            rows.append([flux, *(sheet.inductance_with(other) for other in self._metal)])
        return _symmetric(rows)

    def _solved(self, coil: int, frequency_hz: float) -> Response:
        driven = len(self._driven)
        loads = [np.diag([loaded.load(frequency_hz) for loaded in self._loaded])]
        for part, sheet in zip(self._metals, self._metal, strict=True):
            loads.append(part.impedance(frequency_hz) * sheet.squares)
        as_inductance = _MM_PER_M * block_diag(*loads) / (2j * np.pi * frequency_hz * MU_0)
        circuits = np.zeros(len(self._inductance), complex)
        circuits[coil] = 1
        circuits[driven:] = -np.linalg.solve(
            self._inductance[driven:, driven:] + as_inductance, self._inductance[driven:, coil]
        )
        loaded_a = circuits[driven : len(self._windings)]
        if self._mesh is None:
            return Response(loaded_a, np.zeros((0, 3), complex), {})
        densities, magnetisations, currents = self._on_triangles(circuits)
        weights: dict[FieldName, Phasors] = {
            "H": _crossed(currents) - densities[:, None, None] * np.eye(3),
            "E": _crossed(magnetisations),
        }
        folded = {field: self._mesh.folded(each) for field, each in weights.items()}
        return Response(loaded_a, currents, folded)

    def _on_triangles(self, circuits: Phasors) -> tuple[Phasors, Phasors, Phasors]:
        """Each triangle's charge density (t,), magnetisation (t, 3) and current (t, 3)."""
        charges, potentials = self._charges @ circuits, self._potentials @ circuits
        eddies, rows = circuits[len(self._windings) :], []
        for ferrite in self._ferrite:
            count = len(ferrite.mesh.vertices_mm)
            slopes = np.einsum("tck,tc->tk", ferrite.mesh.slopes, potentials[ferrite.mesh.faces])
            density = ferrite.density @ charges[:count]
            rows.append(np.column_stack([density, -ferrite.permeance_mm * slopes, 0 * slopes]))
            charges, potentials = charges[count:], potentials[count:]
        for metal in self._metal:
            count = len(metal.squares)
            current = (metal.currents @ eddies[:count]).T
            rows.append(np.column_stack([np.zeros((len(current), 4)), current]))
            eddies = eddies[count:]
        table = np.vstack(rows)
        return table[:, 0], table[:, 1:4], table[:, 4:]


@dataclass(frozen=True, eq=False)
class _Ferrite:
    """One piece of ferrite. A potential at a vertex is the mean over the charge that it spreads."""

    mesh: Triangles
    permeance_mm: float

    @cached_property
    def density(self) -> Floats:
        """(t, v): each triangle's charge density for a unit charge at each vertex."""
        thirds = self.mesh.by_vertex(np.full(self.mesh.faces.shape, 1 / 3)).toarray()
        return np.asarray(thirds / (self.mesh.areas_mm2 @ thirds))

    @cached_property
    def stiffness(self) -> Floats:
        """(v, v): the flux that leaves each vertex for a unit potential at each."""
        return _squares(_slopes(self.mesh), self.mesh)

    def potential_by(self, other: "_Ferrite") -> Floats:
        """The potential at each vertex for a unit charge at each of `other`'s."""
        return self.density.T @ _integrated(self.mesh, other.mesh) @ other.density

    def potential_of(self, windings: Sequence[CoilWinding]) -> Floats:
        """(v, windings): the potential whose gradient best matches each winding's H along it."""
        mesh = self.mesh
        points = _gauss_points(mesh)
        along = np.stack([_face_sums(mesh, coil.h(points)) for coil in windings], -1) / _MM_PER_M
        pushed = np.einsum("ktv,tkw->vw", _slopes(mesh), along, optimize=True)
        # Adding 1 fixes the potential's mean, which is free.
        at_vertices = -np.linalg.solve(self.stiffness + 1, pushed)
        on_faces = at_vertices[mesh.faces].mean(axis=1)
        return np.asarray(self.density.T @ (mesh.areas_mm2[:, None] * on_faces))


@dataclass(frozen=True, eq=False)
class _Metal:
    """One metal sheet. Each eddy current circles an inner vertex, in the triangles about it."""

    mesh: Triangles

    @cached_property
    def currents(self) -> Floats:
        """(3, t, eddies): each triangle's surface current for 1 A in each eddy."""
        slopes = _slopes(self.mesh)[..., self.mesh.inner_vertices]
        return np.cross(slopes, self.mesh.normals[0], axisa=0, axisc=0)

    @cached_property
    def squares(self) -> Floats:
        """The eddies' resistances for one ohm per square."""
        return _squares(self.currents, self.mesh)

    def inductance_with(self, other: "_Metal") -> Floats:
        """The flux through each eddy for 1 A in each of `other`'s."""
        coupled = _integrated(self.mesh, other.mesh) @ other.currents
        return np.tensordot(self.currents, coupled, ((0, 1), (0, 1)))

    def flux_from(self, windings: Sequence[CoilWinding]) -> Floats:
        """The flux through each eddy for 1 A in each winding."""
        points = _gauss_points(self.mesh)
        potentials = np.stack([_face_sums(self.mesh, coil.a(points)) for coil in windings], -1)
        return np.asarray(np.tensordot(self.currents, potentials, ((0, 1), (1, 0))) / MU_0)

    def flux_of(self, ferrite: _Ferrite) -> Floats:
        """The flux through each eddy for a unit charge at each vertex of `ferrite`."""
        mesh = self.mesh
        through = -ferrite.mesh.gradient_along(_gauss_points(mesh), mesh.normals[0])
        at_points = (through @ ferrite.density).reshape(len(mesh.faces), len(_GAUSS_WEIGHTS), -1)
        flux = sum(
            mesh.by_vertex(np.outer(mesh.areas_mm2, shares)).T @ at_points[:, point]
            for point, shares in enumerate(_GAUSS_WEIGHTS[:, None] * _GAUSS_POINTS)
        )
        return np.asarray(flux)[mesh.inner_vertices]


def _mutual(one: CoilWinding, other: CoilWinding) -> float:
    """The flux through `one` for 1 A in `other`."""
    points_mm, wires_mm = one.path()
    if one is other:
        wire_mm = getattr(one, "wire_mm", LoadedCoil.model_fields["wire_mm"].default)
        points_mm = points_mm + _ROUND_WIRE * wire_mm * unit(one.normal)
    return float(np.sum(other.a(points_mm) * wires_mm) / MU_0)


def _slopes(mesh: Triangles) -> Floats:
    """(3, t, v): each triangle's gradient for a unit value at each vertex."""
    return np.array([mesh.by_vertex(mesh.slopes[..., axis]).toarray() for axis in range(3)])


def _squares(vectors: Floats, mesh: Triangles) -> Floats:
    """The integrals (m, m) over the mesh of the products of vectors (3, t, m)."""
    return np.tensordot(vectors * mesh.areas_mm2[:, None], vectors, ((0, 1), (0, 1)))


def _gauss_points(mesh: Triangles) -> Floats:
    return (_GAUSS_POINTS @ mesh.corners_mm).reshape(-1, 3)


def _face_sums(mesh: Triangles, at_points: Floats) -> Floats:
    """The integrals (t, m) over each triangle, from the values (6·t, m) at its Gauss points."""
    means = _GAUSS_WEIGHTS @ at_points.reshape(len(mesh.faces), len(_GAUSS_WEIGHTS), -1)
    return np.asarray(mesh.areas_mm2[:, None] * means)


def _integrated(mesh: Triangles, source: Triangles) -> Floats:
    """The potential of each triangle of `source`, integrated over each of `mesh`."""
    return _face_sums(mesh, source.potential(_gauss_points(mesh)))


def _symmetric(blocks: list[list[Floats]]) -> Floats:
    """A matrix that reciprocity makes symmetric, without the error of its quadrature."""
    matrix = np.block(blocks)
    return np.asarray((matrix + matrix.T) / 2)


def _crossed(vectors: Phasors) -> Phasors:
    """The weights (t, 3, 3) that turn ∇S into ∇S × vector."""
    return np.cross(np.eye(3), vectors[:, None])
