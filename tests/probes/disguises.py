"""Tables of a known field, written as people might: for the property test and the fuzzer."""

import math
from dataclasses import dataclass

MU_0 = 4e-7 * math.pi
AMPERES_PER_METRE = {"A/m": 1, "kA/m": 1e3, "mT": 1e-3 / MU_0, "µT": 1e-6 / MU_0, "G": 1e-4 / MU_0}
IN_WORDS = {"mT": "millitesla", "µT": "microtesla", "G": "gauss", "kA/m": "kiloamperes per metre"}
UNIT_LINES = (
    ["Magnetic field ({})"],
    ["All values in {}"],
    ["# levels are in {}"],
    ["Unit", "{}"],
    ["Field unit", "{}"],
    ["Units: {}"],
    ["Y Axis Units", "{}"],
    ["Probe 7 [{}]"],
)
PLAIN_LINES = (
    ["Charger 3, top side"],
    ["Qi pad, 15 W, 5 V supply"],
    ["Date", "2026-02-02", "14:05"],
    ["Operator", "J. Tremblay"],
    ["Temperature", "23", "°C"],
    ["# exported by Viewer 2.1.3"],
    ["Page 1 of 1"],
    ["Serial number", "12345"],
    ["Limit: 90 A/m"],
    ["End"],
    [""],
    ["", "", ""],
)
LABELS = ("{}", "#{}", "H{}", "peak {}", "carrier", "spur", "{}rd", "", "f{}", "! {}")
COLUMNS = (
    ("Comment", lambda row: "ok"),
    ("Limit (A/m)", lambda row: "90"),
    ("Phase (deg)", lambda row: str(17 * row)),
    ("Temperature (°C)", lambda row: "23.5"),
    ("Saved", lambda row: f"14:05:{row:02}"),
    ("No.", lambda row: str(row + 1)),
    ("", lambda row: ""),
)


@dataclass
class Disguised:
    text: str
    is_fair: bool
    """Whether all that it means is written in it plainly, so that a reader should get it right."""


def spectrum(rng, level):
    """A list of components that sum to `level` A/m. Without any one, it is under 0.85 of that."""
    count = rng.randint(2, 4)
    rows = [
        [127.7 * (2 * row + 1), *(level / count * share for share in _direction(rng))]
        for row in range(count)
    ]
    return _disguised(rng, rng.choice(["Frequency (kHz)", "f / kHz", "freq_khz"]), rows)


def waveform(rng, level):
    """Samples at 10 kS/s, of which the strongest has a magnitude of `level` A/m."""
    sizes = [level / 9] * 5
    sizes[rng.choice([0, 2, 4])] = level
    rows = [[row / 10, *(size * s for s in _direction(rng))] for row, size in enumerate(sizes)]
    return _disguised(rng, "Time (ms)", rows)


def points(rng, level):
    """A cloud whose highest H is `level` A/m."""
    unit, place = _unit(rng, ["heading", "line", "column"])
    header = ["field", "x_mm", "y_mm", "z_mm", "value", "duration_s"]
    levels = rng.sample([level, level / 2, level / 3], 3)
    rows = [
        ["H", str(10 * x), "0", "850", f"{each / AMPERES_PER_METRE[unit]:.6g}", "2"]
        for x, each in enumerate(levels)
    ]
    rows.append(["E", "0", "0", "850", "8", "2"])
    above, below, is_fair = [], [], True
    if place == "heading":
        header[4] = f"value ({unit} or V/m)"
    elif place == "column":
        _insert(rng, header, rows, "unit", lambda row: unit if row < 3 else "V/m")
    else:
        rng.choice([above, below]).append([f"H in {unit}"])
    if rng.random() < 0.3:
        worst = rows[levels.index(level)]
        at = next(at for at, name in enumerate(header) if name.startswith("value"))
        value, worst[at], is_fair = worst[at], "0", False
        if rng.random() < 0.5:
            below.append([f"Highest H: {value} {unit}"])
        else:
            _insert(rng, header, rows, "peak", lambda row: value)
    for name, cell in rng.sample(COLUMNS[:6], rng.randint(0, 2)):
        _insert(rng, header, rows, name, cell)
    for _ in range(rng.randint(0, 3)):
        rng.choice([above, below]).append([" ".join(rng.choice(PLAIN_LINES))])
    return Disguised(_saved(rng, [*above, header, *rows, *below], ",;\t"), is_fair)


def _direction(rng):
    parts = [rng.uniform(0.2, 1) for _ in range(3)]
    return [part / math.hypot(*parts) for part in parts]


def _unit(rng, places):
    return rng.choice(list(AMPERES_PER_METRE)), rng.choice(places)


def _disguised(rng, axis, numbers):
    unit, place = _unit(rng, ["heading", "row", "line", "line", "words", "column", "total"])
    scale = AMPERES_PER_METRE[unit]
    names = rng.choice([["x", "y", "z"], ["X", "Y", "Z"], ["Hx", "Hy", "Hz"]])
    header = [axis, *(f"{name} ({unit})" if place == "heading" else name for name in names)]
    rows = [[f"{row[0]:.6g}", *(f"{each / scale:.6g}" for each in row[1:])] for row in numbers]
    strongest = max(range(len(rows)), key=lambda row: math.hypot(*numbers[row][1:]))
    strongest = rng.choice([strongest, len(rows) - 1]) if axis[0] != "T" else strongest
    above, below, is_fair = [], [], rng.random() < 0.7
    hidden = None if is_fair else _hide(rng, rows, strongest, unit)
    if place == "total" or rng.random() < 0.2:
        totals = [f"{math.hypot(*row[1:]) / scale:.6g}" for row in numbers]
        heading = f"Total ({unit})" if place in ("total", "heading") else "Total"
        _insert(rng, header, rows, heading, totals.__getitem__, first=1)
    if place == "column":
        _insert(rng, header, rows, rng.choice(["Unit", "units"]), lambda row: unit)
    for name, cell in rng.sample(COLUMNS, rng.randint(0, 2)):
        _insert(rng, header, rows, name, cell, first=1)
    if rng.random() < 0.4:
        header.insert(0, rng.choice(["Harmonic", "Name", "Peak", ""]))
        for number, row in enumerate(rows, 1):
            row.insert(0, rng.choice(LABELS).format(number))
    if place == "row":
        rows.insert(0, [unit if name in names else "" for name in header])
    if hidden:
        del rows[strongest + (place == "row")]
        rng.choice([above, below, below]).append(hidden)
    if place in ("line", "words"):
        said = IN_WORDS.get(unit, unit) if place == "words" else unit
        rng.choice([above, above, below]).append([c.format(said) for c in rng.choice(UNIT_LINES)])
    for _ in range(rng.randint(0, 4)):
        lines = rng.choice([above, below])
        lines.insert(rng.randint(0, len(lines)), rng.choice(PLAIN_LINES))
    for _ in range(rng.randint(0, 2)):
        rows.insert(rng.randint(1, len(rows)), rng.choice([[""], ["", ""], ["# next page"]]))
    return Disguised(_saved(rng, [*above, header, *rows, *below], ",,;\t|"), is_fair)


def _hide(rng, rows, at, unit):
    """Spoils a row that matters. Returns the line that takes its place, if it leaves the table."""
    first, *levels = rows[at]
    magnitude = f"{math.hypot(*map(float, levels)):.4g}"
    match rng.randrange(8):
        case 0:
            rows[at][0] = rng.choice(["~{}", "ca. {}", "#{}", "({})", "{}*", "", "f2"]).format(
                first
            )
        case 1:
            rows[at][1:] = [rng.choice([">{}", "{}?", "~{}", "OL"]).format(each) for each in levels]
        case 2:
            return [f"Another at {first} kHz: {magnitude} {unit}"]
        case 3:
            return [rng.choice(["spur", "Marker 2", "# left out", "Run 2"]), first, *levels]
        case 4:
            return ["#" + first, *levels]
        case 5:
            return [f"also {first} {' '.join(levels)}"]
        case 6:
            return [f"{first} kHz", magnitude]
        case _:
            return ["Total", f"{9 * float(magnitude):.4g}"]
    return None


def _insert(rng, header, rows, name, cell, first=0):
    at = rng.randint(first, len(header))
    header.insert(at, name)
    for number, row in enumerate(rows):
        row.insert(at, cell(number))


def _saved(rng, lines, delimiters):
    delimiter = rng.choice(delimiters)

    def written(cell):
        if delimiter == ";" and cell.replace(".", "", 1).replace("e-", "").isdigit():
            return cell.replace(".", ",")
        return f'"{cell}"' if delimiter in cell else cell

    return "".join(delimiter.join(map(written, line)) + "\n" for line in lines)
