"""Quasi-static fields of loops and spheres, each about its own origin.

Points are (..., 3) in millimetres. Sizes broadcast against the points' leading axes, so one call
serves a whole winding. A loop lies in the plane z = 0 and carries 1 A, anticlockwise seen from +z.
Retardation is left out: λ/2π is 4.8 m even at 10 MHz.
"""

import numpy as np
from scipy.special import ellipe, ellipkm1

from geometry.records import Floats
from probes.signal.units import MU_0

_WIRE_MM = 0.005
"""The filament is blurred by this much, which keeps the field finite on it."""

_NEAR_AXIS = 1e-4
"""Below this elliptic parameter the exact forms cancel, and their series take over."""

_MM_PER_M = 1e3


def round_loop_h(points_mm: Floats, diameter_mm: float | Floats) -> Floats:
    """H (..., 3) of a round loop, in A/m."""
    x, y, z = points_mm[..., 0], points_mm[..., 1], points_mm[..., 2]
    radius, rho2, z2 = diameter_mm / 2, x * x + y * y, z * z + _WIRE_MM**2
    near2, far2, first, second = _elliptic(radius, rho2, z2)
    scale = _MM_PER_M / (2 * np.pi * np.sqrt(far2))
    reach2 = radius**2 + rho2 + z2
    outward = z * np.where(  # H_rho / rho
        near2 > (1 - _NEAR_AXIS) * far2,
        _MM_PER_M * 0.75 * radius**2 / (reach2 * reach2 * np.sqrt(reach2)),
        scale * (reach2 / near2 * second - first) / np.maximum(rho2, 1e-30),
    )
    axial = scale * (first + (radius**2 - rho2 - z2) / near2 * second)
    return np.stack([outward * x, outward * y, axial], axis=-1)


def round_loop_a(points_mm: Floats, diameter_mm: float | Floats) -> Floats:
    """The vector potential (..., 3) of a round loop, in V·s/m."""
    x, y, z = points_mm[..., 0], points_mm[..., 1], points_mm[..., 2]
    radius, rho2, z2 = diameter_mm / 2, x * x + y * y, z * z + _WIRE_MM**2
    near2, far2, first, second = _elliptic(radius, rho2, z2)
    parameter = 1 - near2 / far2
    around = MU_0 * np.where(  # A_phi / rho
        parameter < _NEAR_AXIS,
        radius**2 / (4 * (radius**2 + rho2 + z2) ** 1.5),
        np.sqrt(far2)
        * ((1 - parameter / 2) * first - second)
        / np.maximum(rho2, 1e-30)
        / 2
        / np.pi,
    )
    return np.stack([-around * y, around * x, np.zeros_like(around)], axis=-1)


def rectangular_loop_h(
    points_mm: Floats, width_mm: float | Floats, height_mm: float | Floats
) -> Floats:
    """H (..., 3) of a rectangular loop whose width runs along x, in A/m."""
    x, y, z = points_mm[..., 0], points_mm[..., 1], points_mm[..., 2]
    east, west, north, south = _past_edges(x, y, width_mm, height_mm)
    z2 = z * z + _WIRE_MM**2
    east2, west2, north2, south2 = east**2 + z2, west**2 + z2, north**2, south**2
    north_east, north_west = np.sqrt(east2 + north2), np.sqrt(west2 + north2)
    south_east, south_west = np.sqrt(east2 + south2), np.sqrt(west2 + south2)
    # For each wire, the difference of the cosines at its ends over its distance squared.
    of_east = (south / south_east - north / north_east) / east2
    of_west = (south / south_west - north / north_west) / west2
    of_north = (west / north_west - east / north_east) / (north2 + z2)
    of_south = (west / south_west - east / south_east) / (south2 + z2)
    axial = west * of_west - east * of_east + south * of_south - north * of_north
    field = np.stack([z * (of_east - of_west), z * (of_north - of_south), axial], axis=-1)
    return np.asarray(field * (_MM_PER_M / (4 * np.pi)))


def rectangular_loop_a(
    points_mm: Floats, width_mm: float | Floats, height_mm: float | Floats
) -> Floats:
    """The vector potential (..., 3) of a rectangular loop, in V·s/m."""
    x, y, z = points_mm[..., 0], points_mm[..., 1], points_mm[..., 2]
    east, west, north, south = _past_edges(x, y, width_mm, height_mm)

    def wire(beside: Floats, start: Floats, end: Floats) -> Floats:
        distance = np.sqrt(beside**2 + z**2 + _WIRE_MM**2)
        return np.asarray(np.arcsinh(start / distance) - np.arcsinh(end / distance))

    along_x = wire(south, west, east) - wire(north, west, east)
    along_y = wire(east, south, north) - wire(west, south, north)
    return np.stack([along_x, along_y, np.zeros_like(along_x)], axis=-1) * (MU_0 / (4 * np.pi))


def loop_field(
    points_mm: Floats, sizes_mm: Floats, *, is_round: bool, vector_potential: bool
) -> Floats:
    """H, or else A, of round or rectangular loops whose widths and lengths are (n, 2)."""
    if is_round:
        return (round_loop_a if vector_potential else round_loop_h)(points_mm, sizes_mm[:, 0])
    return (rectangular_loop_a if vector_potential else rectangular_loop_h)(points_mm, *sizes_mm.T)


def sphere_e(points_mm: Floats, radius_mm: float) -> Floats:
    """E (..., 3) of a sphere at 1 V, in V/m: a/r² outside it, and nothing inside."""
    distance = np.linalg.norm(points_mm, axis=-1, keepdims=True)
    outside = _MM_PER_M * radius_mm * points_mm / np.maximum(distance, radius_mm) ** 3
    return np.where(distance >= radius_mm, outside, 0.0)


def _elliptic(
    radius: float | Floats, rho2: Floats, z2: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The squared distances to the nearest and furthest point of the wire, then K and E."""
    rho = np.sqrt(rho2)
    near2, far2 = (radius - rho) ** 2 + z2, (radius + rho) ** 2 + z2
    ratio = near2 / far2
    return near2, far2, ellipkm1(ratio), ellipe(1 - ratio)


def _past_edges(
    x: Floats, y: Floats, width: float | Floats, height: float | Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Coordinates measured from the edges at +x, -x, +y and -y."""
    return x - width / 2, x + width / 2, y - height / 2, y + height / 2
