"""5.3.6.3: where a single element's centre really is, from readings over a small source.

Each point of two grids is read in the element's three directions. A source and the mount are
fitted to all of them together, since a tilted element's own pattern is lopsided too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from geometry.antennas import Antenna
from geometry.frames import Frame, aperture_axes, unit
from geometry.records import Floats, InputError, Vector, vector
from plans.model.eut import Eut
from plans.procedures.points import Points
from plans.rules.stand_off import min_d_meas_mm
from probes import physics
from probes.spec import ProbeSpec
from scanner.config.loading import LoadedJob
from scanner.config.rig import Rig
from scanner.journal.measurements import measurements_of
from scanner.results.run_results import RunResults

ALLOWED_FOR_MM = 3.0
"""The least eccentricity that the calibration's own routes keep clear for."""

MAX_MISFIT = 0.03
"""The RMS error of the fit, as a share of the highest reading."""

_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Mount:
    """Where a single element's centre was found, in the head frame."""

    offset_mm: Vector
    eccentricity_mm: float
    """How far the centre may still be from there."""
    misfit: float
    along_shaft: bool
    """Whether the head tilted. Turns about the shaft cannot show an offset along it."""


def calibration_job(loaded: LoadedJob, name: str | None) -> LoadedJob:
    """The job's EUT as the source, with the calibration's grids as its only assessment."""
    name, probe = _probe(loaded.rig, name)
    if len(loaded.job.eut.antennas) != 1:
        raise InputError(
            "Calibration needs a job whose EUT is one small source: a coil for H, a sphere for E. "
            "Declare it, and no other, under [[eut.antennas]]."
        )
    slack_mm = max(probe.eccentricity_mm, ALLOWED_FOR_MM)
    clearance_mm = loaded.job.clearance_mm + slack_mm
    d_mm = 2 + max(min_d_meas_mm(probe.d_p_mm) + slack_mm, probe.tip_radius_mm + clearance_mm)
    grids = Points(name="calibration", fields=(probe.field,), points_mm=_grids(loaded.eut, d_mm))
    changes = {"assessments": (grids,), "configurations": (), "clearance_mm": clearance_mm}
    probes = {
        key: replace(device, spec=device.spec.model_copy(update={"eccentricity_mm": 0.0}))
        for key, device in loaded.rig.probes.items()
        if key == name or (probe.shares_head and device.spec.shares_head)
    }
    job = loaded.job.model_copy(update={**changes, "ambient": False})
    return replace(loaded, job=job, rig=replace(loaded.rig, probes={name: probes[name]} | probes))


def fit_mount(results: RunResults) -> Mount:
    """The mount that explains a calibration run. Raises `InputError` if the source does not."""
    task = next(task for task in results.tasks if task.sides)
    probe = results.rig.probes[task.probe].spec
    stops = [
        (record.axes, record.reading.value)
        for measurement in measurements_of(results.snapshot)[1]
        for record in measurement.records
        if measurement.task is task and record.reading and record.reading.valid
    ]
    if len(stops) < 45 or max(value for _, value in stops) <= 0:
        raise InputError(
            "Too few valid readings were taken. Switch the source on, and give the probe room "
            "above it."
        )
    axes, values = (np.array(column) for column in zip(*stops, strict=True))
    kinematics = results.workcells[task.setup].kinematics
    rotations = kinematics.rotation(axes[:, 3:])
    along_shaft = bool(np.ptp(rotations[..., 2], axis=0).max() > 0.1)
    source = _source_frame(results.eut)
    predict = _model(
        probe,
        results.job.eut.antennas[0],
        source.from_parent(kinematics.point(axes, np.array(probe.offset_mm))),
        source.rotation.T @ rotations,
    )
    # The parameters: the centre's offset, the source's, the element's lean, the aperture's share.
    free = np.array([True, True, along_shaft, *[True] * 6])

    def misses(varied: Floats) -> Floats:
        parameters = np.zeros(len(free))
        parameters[free] = varied
        shape = predict(parameters)
        return np.asarray((shape * (shape @ values) / (shape @ shape) - values) / values.max())

    fit = least_squares(misses, np.zeros(free.sum()), x_scale="jac")
    if (misfit := float(np.sqrt(np.mean(fit.fun**2)))) > MAX_MISFIT:
        raise InputError(
            f"A small source misses the readings by {misfit:.1%}, and {MAX_MISFIT:.0%} is "
            "allowed. Use a steady source without ferrite or metal near it, declare it "
            "where it is, and check element_direction."
        )
    count = 3 if along_shaft else 2
    deviation_mm = misfit * math.sqrt(np.trace(np.linalg.pinv(fit.jac.T @ fit.jac)[:count, :count]))
    offset_mm = probe.offset_mm + np.pad(fit.x[:count], (0, 3 - count))
    left_mm = max(_DEVIATIONS * deviation_mm, 0.01)
    return Mount(
        vector(np.round(offset_mm, 3) + 0.0), math.ceil(left_mm * 1000) / 1000, misfit, along_shaft
    )


def _probe(rig: Rig, name: str | None) -> tuple[str, ProbeSpec]:
    turned = {
        key: probe.spec
        for key, probe in rig.probes.items()
        if probe.spec.axes == 1 and probe.spec.turned_by == "stage"
    }
    if not turned:
        raise InputError(
            "The rig has no single-axis probe that the stage turns, so there is no eccentricity "
            "to find. Where the operator turns one, measure it and give eccentricity_mm."
        )
    if (name := name or (next(iter(turned)) if len(turned) == 1 else "")) not in turned:
        raise InputError(f"Say which probe to calibrate, with --probe: {', '.join(turned)}.")
    return name, turned[name]


def _source_frame(eut: Eut) -> Frame:
    return eut.keys.antennas[0].frame.then(eut.frame())


def _grids(eut: Eut, d_mm: float) -> tuple[Vector, ...]:
    """A fine grid at `d_mm` from the enclosure, and a coarse one half as far again."""
    antenna = eut.keys.antennas[0]
    depth_mm = antenna.frame.from_parent(eut.whole.vertices_mm)[:, 2].max()
    points = [
        (x, y, depth_mm + height * d_mm)
        for height, count in ((1.0, 5), (1.5, 3))
        for x in np.linspace(-0.8 * d_mm, 0.8 * d_mm, count)
        for y in np.linspace(-0.8 * d_mm, 0.8 * d_mm, count)
    ]
    return tuple(map(vector, _source_frame(eut).to_parent(points)))


def _model(
    probe: ProbeSpec, antenna: Antenna, centres_mm: Floats, rotations: Floats
) -> Callable[[Floats], Floats]:
    """The readings that each set of parameters gives, to a common factor, in the source's frame."""
    across = aperture_axes(probe.element_direction)
    # Four points on a loop, or two on a dipole, average the field to second order.
    if probe.field == "H":
        arms = np.vstack([across.T[:2], -across.T[:2]]) * probe.d_p_mm / math.sqrt(8)
    else:
        arms = np.array([across.T[2], -across.T[2]]) * probe.d_p_mm / math.sqrt(12)
    arms = np.vstack([np.zeros(3), arms])

    def field(points_mm: Floats) -> Floats:
        if probe.field == "E":
            return physics.sphere_e(points_mm, 1e-3)
        if antenna.is_round:
            return physics.round_loop_h(points_mm, antenna.largest_mm)
        return physics.rectangular_loop_h(points_mm, *antenna.extents_mm)

    def predict(parameters: Floats) -> Floats:
        offset, source, lean, (averaging,) = np.split(parameters, [3, 6, 8])
        points = centres_mm[:, None] + np.einsum("nij,aj->nai", rotations, arms + offset) - source
        element = rotations @ unit(across @ np.append(lean, 1.0))
        along = np.einsum("nai,ni->na", field(points.reshape(-1, 3)).reshape(points.shape), element)
        return np.asarray(np.abs(along[:, 0] + averaging * (along[:, 1:].mean(1) - along[:, 0])))

    return predict
