"""Strong fields that may lie where the probe did not go, away from the maximum that it found."""

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.domains.candidates import CandidatePoints
from probes.standard.limits import SENSITIVITY

_FURTHER = 1.04
"""A small source reads 1 dB lower from this many times as far."""

_AROUND = 2.0
"""A local peak is the highest reading within this many scales."""


def dipole_fall(off_axis: Floats | float) -> Floats:
    """How many times weaker a dipole's field is that many depths to the side of its axis."""
    square = np.square(off_axis)
    return np.asarray((1 + square) ** 2 / np.sqrt(1 + square / 4))


def screened(source_mm: Floats, reached: CandidatePoints, unreached: CandidatePoints) -> bool:
    """Whether any of `source_mm` (n, 3) is markedly nearer to the unreached than to the reached."""
    got_mm, missed_mm = (
        KDTree(group.points_mm).query(source_mm)[0] for group in (reached, unreached)
    )
    return bool((got_mm > _FURTHER * missed_mm).any())


def rising_into(
    unreached: CandidatePoints,
    read: CandidatePoints,
    values: Floats,
    maxima: CandidatePoints,
    maximum_values: Floats,
) -> list[str]:
    """The sides where a lesser peak at the rim of the unreached could outgrow the maximum in it."""
    read, values = read[np.isfinite(values)], values[np.isfinite(values)]
    if not (len(unreached) and len(read) and len(maxima)):
        return []
    tree = KDTree(read.points_mm)
    gap_mm, rims = tree.query(unreached.points_mm)
    could_be = values[rims] * dipole_fall(gap_mm / unreached.scale_mm)
    lesser = KDTree(maxima.points_mm).query(read.points_mm)[0] > read.scale_mm
    peaks = [
        rim
        for rim in np.unique(rims[lesser[rims] & (values[rims] > SENSITIVITY)])
        for around in [tree.query_ball_point(read.points_mm[rim], _AROUND * read.scale_mm[rim])]
        if values[rim] >= values[around].max()
    ]
    suspect = np.isin(rims, peaks)
    return [
        str(side)
        for side, factor, value in zip(maxima.sides, maxima.relaxation, maximum_values, strict=True)
        if (
            could_be[suspect & (unreached.sides == side) & (unreached.relaxation == factor)] > value
        ).any()
    ]
