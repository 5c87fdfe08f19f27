"""Seeded devices for the touch-position benchmark: the job's keys, and what is inside.

A laboratory knows the transmit coil from its drawing and the client's outer size, and no more.
"""

from dataclasses import dataclass, field

import numpy as np

DECLARED_OFF_MM = 0.3
"""The standard deviation of each declared coordinate and size."""
QI_HZ = 127_700


@dataclass
class Device:
    eut: dict
    simulation: dict
    additions: list = field(default_factory=list)
    field: str = "H"
    sides: tuple = ("top", "front", "back", "left", "right")


def _declared(rng, coil, off_mm=DECLARED_OFF_MM):
    keys = {key: coil[key] for key in ("size_mm", "inner_size_mm", "centre_mm") if key in coil}
    stated = {
        key: (true + rng.normal(0, off_mm, np.shape(true))).tolist() for key, true in keys.items()
    }
    return stated | {"normal": coil.get("normal", [0, 0, 1])}


def _coil(outer, inner, centre, hz=QI_HZ, current=1.0, **more):
    keys = {"size_mm": outer, "inner_size_mm": inner, "centre_mm": list(centre), "turns": 10}
    keys |= {"current_a": abs(current), "phase_deg": float(np.angle(current, deg=True))}
    return (
        {key: value for key, value in keys.items() if value is not None}
        | {"frequency_hz": hz}
        | more
    )


def _sheet(size, centre, **more):
    return {"size_mm": size, "centre_mm": list(centre), **more}


def _charger(rng, diameter, height, depth, outer, inner, hz, ferrite, metal):
    """A disc with a spiral, and the size and depth below it of a ferrite and a metal sheet."""
    z = height - depth
    coil = _coil(outer, inner, (0, 0, z), hz)
    simulation = {"coils": [coil], "ferrite_sheets": [_sheet(ferrite[0], (0, 0, z - ferrite[1]))]}
    simulation["metal_sheets"] = [_sheet(metal[0], (0, 0, z - metal[1]), thickness_mm=0.1)]
    eut = {"cylinder_mm": [diameter, height], "antennas": [_declared(rng, coil)]}
    return Device(eut, simulation)


def _with_client(rng, device, box, off_mm, outer, inner, ferrite, metal):
    angle, top = rng.uniform(0, 2 * np.pi), device.eut["cylinder_mm"][1]
    x, y = off_mm * np.cos(angle), off_mm * np.sin(angle)
    current = rng.uniform(0.4, 0.9) * np.exp(-1j * np.radians(rng.uniform(95, 150)))
    parts, hz = device.simulation, device.simulation["coils"][0]["frequency_hz"]
    parts["coils"].append(_coil(outer, inner, (x, y, top + 1.2), hz, current))
    parts["ferrite_sheets"].append(_sheet(ferrite, (x, y, top + 2.2)))
    parts["metal_sheets"].append(_sheet(metal, (x, y, top + 3.7)))
    device.additions = [{"box_mm": box, "position_mm": [x, y, top]}]
    return device


def bare_pad(rng):
    diameter, height, depth = rng.uniform(70, 100), rng.uniform(10, 13), rng.uniform(2.5, 4)
    copper = diameter - rng.uniform(5, 15), 4
    return _charger(rng, diameter, height, depth, 43, 21, QI_HZ, (50, 1.2), copper)


def _phone_on(rng, device, off_mm):
    return _with_client(rng, device, [70, 145, 8], off_mm, 42, 22, [45, 50], [65, 140])


def pad_with_phone(rng):
    return _phone_on(rng, bare_pad(rng), rng.uniform(0, 10))


def puck(rng):
    device = _charger(rng, 56, 6, rng.uniform(1.5, 2), 40, 21, 360e3, (46, 1.2), (52, 2.5))
    return _phone_on(rng, device, rng.uniform(0, 1))


def watch(rng):
    device = _charger(rng, 28, 8, 1.7, 20, 10, 326e3, (22, 1.2), (24, 4))
    return _with_client(rng, device, [34, 40, 11], rng.uniform(0, 1.5), 20, 10, 23, [30, 36])


def three_coil_pad(rng):
    height, depth = rng.uniform(11, 14), rng.uniform(2.5, 3.5)
    places = [(x, 0, height - depth - 1.2 * (x != 0)) for x in (-24, 0, 24)]
    coils = [_coil([45, 53], [20, 28], place) for place in places]
    simulation = {"coils": [coils[rng.integers(3)]]}
    simulation["ferrite_sheets"] = [_sheet([98, 58], (0, 0, height - depth - 2.4))]
    eut = {"box_mm": [120, 75, height], "antennas": [_declared(rng, coil) for coil in coils]}
    return Device(eut, simulation)


def ferrite_rod(rng):
    length, along = rng.uniform(50, 90), [1, 0, 0]
    coil = _coil(
        10, None, (0, 0, 11), 125e3, length_mm=length * rng.uniform(0.3, 0.5), normal=along
    )
    rod = {"cylinder_mm": [8, length], "centre_mm": [0, 0, 11], "axis": along}
    eut = {"box_mm": [length + rng.uniform(10, 30), 22, 22], "antennas": [_declared(rng, coil)]}
    return Device(eut, {"coils": [coil], "ferrite_rods": [rod]})


def hidden_coil(rng):
    """An undeclared 8 mm coil 2 mm deep, in any phase, about 5 dB above the spiral at touch."""
    device = bare_pad(rng)
    diameter, height = device.eut["cylinder_mm"]
    place = (diameter / 2 - 8) * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
    current = 1.1 * np.exp(2j * np.pi * rng.uniform())
    centre = place.real, place.imag, height - 2
    device.simulation["coils"].append(_coil(8, None, centre, current=current))
    return device


def _in_slab(rng, across=8.0):
    return np.append(rng.uniform(-across, across, 2), 22 - rng.uniform(3, 10))


def spiral(rng):
    """A spiral of any size and backing, declared about 0.5 mm off, and scanned from the top."""
    centre, outer, gap = _in_slab(rng), rng.uniform(25, 55), rng.uniform(1, 2.5)
    tilt = [*rng.normal(0, 0.01, 2), 1]
    coil = _coil(outer, outer * rng.uniform(0.35, 0.75), centre, normal=tilt)
    backing = rng.choice(["disc", "sheet", "none"], p=[0.5, 0.35, 0.15])
    sizes = [outer * rng.uniform(1.05, 1.35)] if backing == "disc" else []
    image = coil | {"centre_mm": list(centre - [0, 0, 2 * gap]), "current_a": rng.uniform(0.3, 1)}
    eddy = rng.uniform(0.2, 2) * np.exp(1j * (np.pi + rng.uniform(-0.6, 0)))
    beside = centre + np.append(rng.normal(0, 0.5, 2), -gap - rng.uniform(1, 4))
    simulation = {
        "coils": [coil, _coil(outer * rng.uniform(1.1, 1.6), None, beside, current=eddy, turns=1)],
        "ferrite_sheets": [_sheet(size, centre - [0, 0, gap], normal=tilt) for size in sizes],
    }
    simulation["coils"] += [image] if backing == "sheet" else []
    declared = _declared(rng, coil, 0.5) | {"normal": [0, 0, 1]}
    return Device({"box_mm": [110, 110, 22], "antennas": [declared]}, simulation, sides=("top",))


def electrodes(rng):
    """E of an electrode, an opposed pair, a plate, a winding's voltage, a coil, or two of them."""
    kind, centre, outer = rng.integers(6), _in_slab(rng, 20), rng.uniform(25, 55)
    coil, charges = _coil(outer, outer * rng.uniform(0.35, 0.75), centre, current=30), []
    if kind in (0, 5):
        volts = 10 ** rng.uniform(-0.3, 1.5) * np.exp(2j * np.pi * rng.uniform())
        charges = [(_in_slab(rng, 30), volts)]
    elif kind == 1:
        apart = rng.uniform(8, 30) * np.exp(2j * np.pi * rng.uniform())
        charges = [
            (centre, 10),
            (centre + np.array([apart.real, apart.imag, 0]), -rng.uniform(5, 10)),
        ]
    elif kind == 2:
        across = rng.uniform(5, 20) * np.cos(np.linspace(0.1, np.pi - 0.1, 12))
        charges = [(centre + np.array([x, y, 0]), 0.05) for x in across for y in across]
    elif kind == 3:
        along, slope = np.linspace(0, 1, 200), rng.uniform(-1.5, 1)
        wire = (outer + along * (coil["inner_size_mm"] - outer)) / 2 * np.exp(10j * np.pi * along)
        places = centre + np.column_stack([wire.real, wire.imag, 0 * along])
        charges = list(zip(places, 0.1 * (1 + along * slope), strict=True))
    simulation = {"coils": [coil] if kind > 3 else []}
    simulation["electrodes"] = [
        {"centre_mm": list(place), "radius_mm": 1, "frequency_hz": QI_HZ}
        | {"voltage_v": abs(volts), "phase_deg": float(np.angle(volts, deg=True))}
        for place, volts in charges
    ]
    antennas = [_declared(rng, coil, 0.5)] if kind > 2 else []
    return Device({"box_mm": [110, 110, 22], "antennas": antennas}, simulation, field="E")


def earbud_case(rng):
    """A small client, well off centre, that leaves some of the coil bare."""
    return _with_client(rng, bare_pad(rng), [45, 55, 22], rng.uniform(3, 15), 24, 12, 28, [34, 44])


def double_d(rng):
    """Two opposed windings on one ferrite plate, declared as one rectangle."""
    width, height, z = rng.uniform(50, 70), rng.uniform(35, 50), 14 - rng.uniform(2.5, 5)
    outer, inner = [width / 2, height], [width / 2 - 12, height - 12]
    coils = [_coil(outer, inner, (sign * width / 4, 0, z), current=sign) for sign in (1, -1)]
    ferrite = _sheet([width + 8, height + 8], (0, 0, z - 1.2))
    declared = _declared(rng, _coil([width, height], None, (0, 0, z)))
    eut = {"box_mm": [100, 80, 14], "antennas": [declared]}
    return Device(eut, {"coils": coils, "ferrite_sheets": [ferrite]})


FAMILIES = bare_pad, pad_with_phone, puck, watch, three_coil_pad, ferrite_rod, hidden_coil
HELD_OUT = earbud_case, double_d
"""Nothing was tuned on these."""
