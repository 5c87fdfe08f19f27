"""`points.csv`, `path.csv` and `points.ply`."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from probes.standard.limits import Environment
from scanner.exposure.cloud import Point
from scanner.results.trajectory import Trajectory

POINT_COLUMNS = (
    *("assessment", "side", "field", "role", "x_mm", "y_mm", "z_mm", "d_meas_mm", "d_enc_mm"),
    *("value", "ratio", "duration_s", "d_ant_mm", "d_sep_mm", "tolerance_mm", "relaxation"),
    *("part", "procedure", "configuration", "transmitter", "probe", "valid", "simulated"),
    *("check", "complete"),
)
PATH_COLUMNS = ("t_s", "x_mm", "y_mm", "z_mm", "ux", "uy", "uz", "stretch", "simulated")


def text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the user's text as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text


def _number(value: float | None, decimals: int | None = None) -> str:
    if value is None or np.isnan(value):
        return ""
    return repr((float(value) if decimals is None else round(float(value), decimals)) + 0.0)


def _csv(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(rows)
    return text.getvalue()


def points_csv(points: Iterable[Point], environment: Environment, complete: bool) -> str:
    """The text of `points.csv`.

    Values and ratios are never rounded. A target that has no reading yet has them empty.
    """

    def row(point: Point) -> list[str]:
        lengths = (*point.position_mm, point.d_meas_mm, point.d_enc_mm)
        names = (point.part, point.procedure, point.configuration, point.transmitter, point.probe)
        return [
            *map(text_cell, (point.assessment, point.side, point.field, point.role)),
            *(_number(mm, 4) for mm in lengths),
            *map(_number, (point.value, point.ratio(environment), point.duration_s)),
            *(_number(mm, 4) for mm in (point.d_ant_mm, point.d_sep_mm, point.tolerance_mm)),
            _number(point.relaxation),
            *map(text_cell, names),
            "" if np.isnan(point.value) else str(point.valid).lower(),
            str(point.simulated).lower(),
            point.check,
            str(complete).lower(),
        ]

    return _csv(POINT_COLUMNS, map(row, points))


def path_csv(trajectories: Iterable[Trajectory], simulated: bool) -> str:
    """The text of `path.csv`.

    `stretch` goes up where the motion between two rows is not known, as in homing.
    """
    rows = (
        [
            *(_number(value, 4) for value in row[:4]),
            *(_number(value, 7) for value in row[4:]),
            str(trajectory.stretch),
            str(simulated).lower(),
        ]
        for trajectory in trajectories
        for row in trajectory.rows
    )
    return _csv(PATH_COLUMNS, rows)


def points_ply(points: Sequence[Point], environment: Environment, simulated: bool) -> str:
    """The cloud for CAD and mesh viewers, with each point's value and ratio."""
    header = [
        "ply",
        "format ascii 1.0",
        f"comment nsscan {'SIMULATED ' if simulated else ''}cloud in mm; field 0 is E, 1 is H",
        f"element vertex {len(points)}",
        *(f"property double {name}" for name in ("x", "y", "z", "value", "ratio")),
        "property uchar field",
        "end_header",
    ]
    rows = [
        " ".join(
            [
                *(_number(mm, 4) for mm in point.position_mm),
                *map(_number, (point.value, point.ratio(environment))),
                str(int(point.field == "H")),
            ]
        )
        for point in points
    ]
    return "\n".join([*header, *rows, ""])
