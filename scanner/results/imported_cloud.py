"""A point cloud from elsewhere, or from an earlier run, as the exposure analysis takes it."""

import math
from typing import cast, get_args

from geometry.enclosure import SIDES
from geometry.records import InputError
from plans.model.target import Role
from probes.files.hints import NO_HINTS, Hints
from probes.files.point_table import PointRow, read_points
from probes.findings import Finding, distinct, incomplete, info, warning
from probes.standard.limits import RELAXATION, UNITS, Environment, FieldName
from scanner.exposure.cloud import Point

_INVALID = incomplete(
    "5.4", "the file marks a reading as not valid.", "cloud-invalid-reading", "Measure it again."
)
_FITTED = incomplete(
    "5.3.1",
    "The file has readings for a fit, so its final readings lie further out than the separation "
    "distance. The fit is not repeated here: see the result of the run that took them.",
    "cloud-not-enough",
)
_NOT_COMPLETE = incomplete(
    "5.4.1",
    (
        "The run that wrote this file was incomplete, or had ratios from "
        "elsewhere, which no cloud holds (complete = false)."
    ),
    "cloud-not-enough",
    "See its result.json.",
)
_ONLY_THE_FILE = info(
    "5.4.1",
    "Only what the file holds is judged: not the probes, nor whether it has every accessible side.",
    "cloud-only",
)
_AVERAGED = warning(
    "4.4.3", "Spatial averaging needs a written rationale, which no cloud holds.", "cloud-averaged"
)


_BY_ROLE = {"fit": _FITTED, "close": _FITTED, "average": _AVERAGED}


def read_cloud(
    data: bytes, name: str, environment: Environment, hints: Hints = NO_HINTS
) -> tuple[list[Point], tuple[Finding, ...]]:
    """The points that have a value, and the findings about the file. Raises `InputError`.

    Ratios are worked out afresh from the values; the file's own are only compared with them.
    """
    rows, understanding = read_points(data, name, hints)
    measured = [row for row in rows if row.number("value") is not None]
    if not measured:
        raise InputError(
            f"{name} has no values. If it is from `nsscan plan`, give that of `nsscan run`."
        )
    points = [_point(row) for row in measured]
    findings = [*understanding.findings, *_ratio_findings(measured, points, environment)]
    if empty := [row for row in rows if row.number("value") is None]:
        message = f"{empty[0].place}: a point has no value ({len(empty)} in all)."
        remedy = "Measure it."
        findings.append(incomplete("5.4.1", message, "value-missing", remedy))
    if untimed := [row for row in measured if row.number("duration") is None]:
        message = f"{untimed[0].place}: no duration_s, so it is taken as 0 s."
        remedy = "Fill in that column."
        findings.append(warning("5.4.2.2", message, "cloud-duration-missing", remedy))
    if any((point.d_enc_mm or 0.0) < 0 for point in points):
        message = "A d_enc_mm is negative: the probe's housing would be inside the EUT."
        remedy = "Correct it."
        findings.append(incomplete("5.3.1", message, "cloud-inconsistent", remedy))
    if not all(row.flag("complete", default=True) for row in measured):
        findings.append(_NOT_COMPLETE)
    roles = {point.role for point in points}
    findings += [finding for role, finding in _BY_ROLE.items() if role in roles]
    return points, distinct([*findings, _ONLY_THE_FILE])


def _point(row: PointRow) -> Point:
    field = cast(FieldName, row.choice("field", UNITS))
    value = float(row.value_unit.linear(_required(row, "value")))
    if not 0 <= value < math.inf:
        raise row.refusal("value", f"it must be an RMS level in {UNITS[field]}, zero or more")
    relaxation = row.number("relaxation")
    if relaxation not in (None, *RELAXATION.values()):
        raise row.refusal("relaxation", "table 4-1 has only 1, 1.5, 2.5 and 5")
    side = row.text("side")
    return Point(
        assessment=row.text("assessment"),
        side=side.lower() if side.lower() in SIDES else side,
        field=field,
        role=cast(Role, row.choice("role", get_args(Role), default="final")),
        position_mm=(_required(row, "x"), _required(row, "y"), _required(row, "z")),
        value=value,
        duration_s=row.number("duration") or 0.0,
        d_meas_mm=row.number("d meas"),
        d_enc_mm=row.number("d enc"),
        d_ant_mm=row.number("d ant"),
        d_sep_mm=row.number("d sep"),
        tolerance_mm=row.number("tolerance") or 0.0,
        relaxation=relaxation or 1.0,
        part=row.text("part"),
        procedure=row.text("procedure").lower(),
        configuration=row.text("configuration"),
        transmitter=row.text("transmitter"),
        probe=row.text("probe"),
        simulated=row.flag("simulated", default=False),
        check="ambient" if row.text("check") == "ambient" else "",
        findings=() if row.flag("valid", default=True) else (_INVALID,),
    )


def _required(row: PointRow, column: str) -> float:
    value = row.number(column)
    if value is None:
        raise row.refusal(column, "it needs a number")
    return value


def _ratio_findings(
    rows: list[PointRow], points: list[Point], environment: Environment
) -> list[Finding]:
    """The first ratio that differs from its value's, and the first too high for any limit."""
    first: dict[str, Finding] = {}
    for row, point in zip(rows, points, strict=True):
        stated, computed = row.number("ratio"), point.ratio(environment)
        if stated is None or math.isclose(stated, computed, rel_tol=0.01, abs_tol=0.005):
            continue
        too_high = stated > 1.01 * point.ratio("uncontrolled") + 0.005
        message = (
            f"{row.place}: the ratio is {stated:.4g}, but its value gives {computed:.4g} in "
            f"the {environment} environment, and that is used."
        )
        remedy = "Check the values' unit, the relaxation column and --environment."
        finding = (incomplete if too_high else warning)(
            "4.4.2", message, "cloud-inconsistent", remedy
        )
        first.setdefault(finding.severity, finding)
    return list(first.values())
