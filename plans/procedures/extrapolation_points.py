"""5.3.1: the readings that a fit to a closer separation rests on."""

import numpy as np

from plans.domains.candidates import CandidatePoints, targets_at
from plans.model.target import Target
from plans.routing.context import Access, ScanContext

SAMPLES = 12
"""ISED's notices ask for at least ten."""
_FURTHEST = 2.5


def perpendiculars(context: ScanContext, maxima: CandidatePoints) -> list[Target]:
    """Targets on the perpendicular through each maximum, closer together at the near end.

    A line that would run into the table or leave the stage's travel is shortened to fit.
    """
    targets = []
    for row in range(len(maxima)):
        for furthest in (_FURTHEST, 2.0, 1.6):
            line = maxima[np.full(SAMPLES, row)]
            beyond = line.scale_mm * (np.geomspace(1, furthest, SAMPLES) - 1)
            line.points_mm[:] += beyond[:, None] * line.normals
            reached = context.access(line.points_mm, line.normals) == Access.REACHED
            if reached.all():
                break
        targets += targets_at(line[reached], "fit")
    return targets
