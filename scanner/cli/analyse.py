"""`nsscan analyse`. What is slow to import is imported when a command runs."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from probes.files.factors import FactorTable
    from probes.readings import Component, Reading

app = typer.Typer(help="Work out exposure ratios from files taken elsewhere.", no_args_is_help=True)


class Field(StrEnum):
    """The choices of `--field`."""

    E = "E"
    H = "H"


class Environment(StrEnum):
    """The choices of `--environment`."""

    uncontrolled = "uncontrolled"
    controlled = "controlled"


def _above_zero(value: float | None) -> float | None:
    if value is not None and not 1e-9 <= value <= 1e12:
        raise typer.BadParameter("it must be a number above zero.")
    return value


def _amount(text: str) -> Any:
    return typer.Option(help=text, callback=_above_zero, metavar="N")


def _tables(text: str) -> Any:
    return typer.Option(help=f"{text} Give it once, or for x, y and z in turn.", metavar="TABLE")


FieldOption = Annotated[
    Field, typer.Option(case_sensitive=False, metavar="E|H", help="The field measured.")
]
EnvironmentOption = Annotated[
    Environment, typer.Option(case_sensitive=False, help="Whose reference levels apply.")
]
Factors = Annotated[list[Path] | None, _tables("Antenna factors, for files of voltages.")]
CableLoss = Annotated[list[Path] | None, _tables("Cable loss in dB, for files of voltages.")]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="A heading for each column, such as frequency_hz,x,y,z. - leaves a column out.",
    ),
]
Units = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="UNIT", help="What the file does not state, such as mT, or kHz,dBm."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


@app.command()
def spectrum(
    files: Annotated[
        list[Path],
        typer.Argument(help="Columns frequency_hz,x,y,z, or an export each for x, y and z."),
    ],
    field: FieldOption,
    factors: Factors = None,
    cable_loss: CableLoss = None,
    rbw_hz: Annotated[float | None, _amount("The RBW, for files that state none.")] = None,
    range_hz: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="A reduced range that a survey has justified."),
    ] = None,
    duration_s: Annotated[float | None, _amount("How long max hold ran.")] = None,
    columns: Columns = None,
    unit: Units = None,
    environment: EnvironmentOption = Environment.uncontrolled,
    as_json: Json = False,
) -> None:
    """Sum the components of max-hold spectra (5.4.2). Give more files for more sweeps."""
    from probes.files.hints import Hints
    from probes.files.measurements import spectrum_reading

    if range_hz and not 0 < range_hz[0] < range_hz[1] < math.inf:
        raise typer.BadParameter("give the lowest, then the highest.", param_hint="--range-hz")
    reading = spectrum_reading(
        files,
        field.value,
        factors=_read_tables(factors, field),
        cable_loss=_read_tables(cable_loss, field),
        rbw_hz=rbw_hz,
        range_hz=range_hz,
        duration_s=duration_s,
        hints=Hints.of(columns, unit),
    )
    _conclude(reading, range_hz, field, environment, as_json)


@app.command()
def waveform(
    files: Annotated[
        list[Path],
        typer.Argument(help="Columns time_s,x,y,z, a .npy of shape (n, 3), or scope exports."),
    ],
    field: FieldOption,
    factors: Factors = None,
    cable_loss: CableLoss = None,
    max_frequency_hz: Annotated[
        float | None, _amount("The top of a reduced range that a survey has justified.")
    ] = None,
    rate_hz: Annotated[float | None, _amount("The sampling rate, for files without times.")] = None,
    channels: Annotated[
        tuple[int, int, int] | None,
        typer.Option(metavar="X Y Z", help="Which channels are the axes, counting from 1."),
    ] = None,
    columns: Columns = None,
    unit: Units = None,
    environment: EnvironmentOption = Environment.uncontrolled,
    as_json: Json = False,
) -> None:
    """Find the maximum instantaneous RMS value of a record (5.4.3)."""
    from probes.files.hints import Hints
    from probes.files.measurements import waveform_reading
    from probes.standard.limits import FULL_RANGE_HZ

    range_hz = (FULL_RANGE_HZ[0], max_frequency_hz or FULL_RANGE_HZ[1])
    if range_hz[1] < range_hz[0]:
        raise typer.BadParameter("it must be 3000 Hz or more.", param_hint="--max-frequency-hz")
    reading = waveform_reading(
        files,
        field.value,
        factors=_read_tables(factors, field),
        cable_loss=_read_tables(cable_loss, field),
        rate_hz=rate_hz,
        range_hz=range_hz,
        channels=channels or (),
        hints=Hints.of(columns, unit),
    )
    _conclude(reading, range_hz, field, environment, as_json)


@app.command()
def points(
    file: Annotated[Path, typer.Argument(help="A point cloud in the form of points.csv.")],
    columns: Columns = None,
    unit: Units = None,
    environment: EnvironmentOption = Environment.uncontrolled,
    as_json: Json = False,
) -> None:
    """Judge a point cloud: each side's worst case, the TER and the verdict."""
    from scanner import api
    from scanner.cli import console

    exposure = api.analyse(file, environment.value, columns=columns, unit=unit)
    if as_json:
        console.say_json({"format": 1, **exposure.model_dump(mode="json")})
    else:
        console.say_exposure(exposure)
    raise typer.Exit(console.VERDICT_EXITS[exposure.verdict])


def _read_tables(paths: list[Path] | None, field: Field) -> list["FactorTable"]:
    from probes.files.factors import FactorTable
    from probes.files.text import table_bytes

    return [FactorTable.read(table_bytes(path), path.name, field.value) for path in paths or ()]


def _conclude(
    reading: "Reading",
    range_hz: tuple[float, float] | None,
    field: Field,
    environment: Environment,
    as_json: bool,
) -> NoReturn:
    from probes.findings import distinct, warning
    from probes.readings import counted
    from probes.standard.frequency_range import reduced_range_findings
    from probes.standard.limits import UNITS, exposure_ratio
    from scanner.cli import console
    from scanner.exposure.coverage.conditions import assumptions
    from scanner.exposure.results import shown_ratio, verdict_of

    reduced = reduced_range_findings(reading, range_hz) if range_hz else []
    silent = warning(
        "5.3.5.1", "There is no field at all.", "no-field", "Check that the EUT was transmitting."
    )
    findings = distinct([*reading.findings, *reduced, *([] if reading.value else [silent])])
    ratio = exposure_ratio(reading.value, field.value, environment.value)
    verdict, unit = verdict_of(ratio, findings), UNITS[field.value]
    summed, conditions = counted(reading.components), list(assumptions(findings, ()))
    if as_json:
        result: dict[str, object] = {
            "verdict": verdict,
            "field": field.value,
            "environment": environment.value,
            "unit": unit,
            "value": reading.value,
            "ratio": ratio,
            "duration_s": reading.duration_s or None,
        }
        if reading.instantaneous is None:
            result["components"] = [_component(component) for component in summed]
            result["uncounted"] = [_component(e) for e in reading.components if e not in summed]
        result["conditions"] = [condition.model_dump() for condition in conditions]
        console.say_json(result | {"findings": [finding.model_dump() for finding in findings]})
    else:
        _say_components(reading.components, summed, unit)
        console.say_findings(finding for finding in findings if finding not in conditions)
        console.say_conditions(conditions)
        level = f"{field.value} = {reading.value:.4g} {unit}"
        console.say_verdict(verdict, f"{level}, ratio {shown_ratio(ratio)}; this reading alone")
    raise typer.Exit(console.VERDICT_EXITS[verdict])


def _component(component: "Component") -> dict[str, float]:
    return {**component.model_dump(), "value": component.magnitude}


def _say_components(found: tuple["Component", ...], summed: list["Component"], unit: str) -> None:
    from probes.signal.units import hertz
    from scanner.cli import console

    rows = [
        [
            hertz(component.frequency_hz),
            *(f"{level:.4g}" for level in (component.x, component.y, component.z)),
            f"{component.magnitude:.4g} {unit}",
            "yes" if component in summed else "no: under the sensitivity level",
        ]
        for component in found
    ]
    console.say_table(["Frequency", "x", "y", "z", "Magnitude", "Counted"], rows)
