"""Registering the EUT's real position and rotation from points found on it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from geometry.frames import fit_frame
from geometry.records import Floats, InputError, vector
from plans.model.eut import Eut, Located
from probes.findings import Finding, info, warning
from scanner.config.editing import set_keys
from scanner.config.job import EutTable
from scanner.config.loading import LoadedJob

MAX_TILT_DEG = 10.0
"""An EUT rests on its support. One that seems to lean more had its points mixed up."""

_NOTABLE_TURN_DEG = 10.0


def landmarks_mm(keys: EutTable, eut: Eut) -> Floats:
    """The points (n, 3) to find, in the EUT frame."""
    if keys.landmarks_mm:
        return np.array(keys.landmarks_mm)
    if keys.mesh or any(angle % 90 for angle in keys.rotation_deg):
        raise InputError(
            "The job names no points to find. Under [eut], list three or more corners or marks "
            "that the probe's tip can touch from above, in the EUT frame: landmarks_mm = "
            "[[x, y, z], ...]."
        )
    (left, front, _), (right, back, top) = eut.shape.bounds_mm
    if keys.box_mm:
        corners = [(left, front), (right, front), (right, back), (left, back)]
    else:
        corners = [(0.0, front), (right, 0.0), (0.0, back), (left, 0.0)]
    return np.array([(x, y, top) for x, y in corners])


def locate(loaded: LoadedJob, found_mm: Floats, max_mm: float) -> tuple[Finding, ...]:
    """Writes where the EUT is into its job, given each landmark in the lab frame."""
    nominal_mm = landmarks_mm(loaded.job.eut, loaded.eut)
    if found_mm.shape != nominal_mm.shape or not np.isfinite(found_mm).all():
        raise InputError(f"Give [x, y, z] for each of the job's {len(nominal_mm)} landmarks.")
    located, misses = register(nominal_mm, found_mm, max_mm)
    path = loaded.files.folders["job"] / loaded.job_name
    set_keys(path, ["eut", "located"], located.model_dump(mode="json"))
    message = (
        f"The EUT stands at {list(located.position_mm)}, turned by {list(located.rotation_deg)}°. "
        f"Each point's miss: {', '.join(f'{mm:.3f}' for mm in misses)} mm. Written to {path.name}. "
        f"The residual, {located.residual_mm:g} mm, is added to the clearance."
    )
    return info("", message, "located"), *registration_findings(located, nominal_mm, loaded.eut)


def register(nominal_mm: Floats, found_mm: Floats, max_mm: float) -> tuple[Located, Floats]:
    """Where the EUT is, and each point's miss. Raises `InputError` for a poor fit."""
    frame, misses = fit_frame(nominal_mm, found_mm)
    if misses.max() > max_mm:
        listed = ", ".join(f"{mm:.2f}" for mm in misses)
        raise InputError(
            f"The points found do not fit the EUT: they miss by {listed} mm, and {max_mm:g} mm "
            f"is allowed. Find point {np.argmax(misses) + 1} again; check their order, the "
            "enclosure's size and each axis's sign."
        )
    if (tilt_deg := math.degrees(math.acos(min(frame.rotation[2, 2], 1.0)))) > MAX_TILT_DEG:
        raise InputError(
            f"The points fit only if the EUT leans by {tilt_deg:.0f}°. Check their order and each "
            "axis's sign. If it really leans, say so with rotation_deg under [eut]."
        )
    angles = Rotation.from_matrix(frame.rotation).as_euler("xyz", degrees=True)
    located = Located(
        position_mm=vector(np.round(frame.origin_mm, 3) + 0.0),
        rotation_deg=vector(np.round(angles, 4) + 0.0),
        residual_mm=math.ceil(misses.max() * 1000) / 1000,
    )
    return located, misses


def registration_findings(located: Located, nominal_mm: Floats, eut: Eut) -> Iterator[Finding]:
    """Yields warnings about a registration that may be less accurate than it seems."""
    if abs(turn_deg := located.rotation_deg[2]) > _NOTABLE_TURN_DEG:
        message = (
            f"The EUT is turned by {turn_deg:.0f}° from the job. If it is not, the points were "
            "found in another order: locate it again."
        )
        yield warning("", message, "located-turned")
    if len(nominal_mm) == 3:
        yield warning(
            "",
            "Three points cannot show a wrong height of one of them. Four can.",
            "located-weakly",
        )
    if np.linalg.norm(np.ptp(nominal_mm, axis=0)) < np.linalg.norm(eut.shape.extents_mm) / 2:
        message = "The points span under half of the EUT, so its far parts may be further off."
        yield warning("", message, "located-weakly")
