"""What the parts of a source model have in common.

Each part has `priors` for the unknowns of its shape, and a `tone`: parts that share one have the
same frequency. For a shape it gives
- `pattern`: its field (n, 3), to any scale, at points no closer to it than about `nearest_mm`;
- `nudged`: the patterns (1 + m, n, 3) of the shape's `nudges`;
- `skeleton`: points (n, 3) of it, over which the field may peak;
- `describe`: the same in words.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geometry.records import Floats

Phasors: TypeAlias = NDArray[np.complex128]
Parameters: TypeAlias = Mapping[str, float]
"""A value for each of a part's unknowns."""

ParameterSets: TypeAlias = Mapping[str, Floats]
"""Several shapes at once: (b,) values for each unknown."""

SHALLOWEST_MM = 1.5
"""Nothing that the job does not declare is fitted closer under the surface than this."""

STEP = 1e-4
"""Of a finite difference, in standard deviations of the prior."""


class Prior(NamedTuple):
    """A normal distribution, cut off at both ends."""

    mean: float
    sigma: float
    low: float = -math.inf
    high: float = math.inf


def one(shape: Parameters) -> ParameterSets:
    """One set of parameters, as a batch of one."""
    return dict(zip(shape, np.array([list(shape.values())]).T, strict=True))


def nudges(priors: Mapping[str, Prior], shape: Parameters) -> ParameterSets:
    """These parameters, and then the same with each in turn one `STEP` larger."""
    steps = STEP * np.eye(len(shape), len(shape) + 1, 1)
    return {
        name: shape[name] + prior.sigma * step
        for (name, prior), step in zip(priors.items(), steps, strict=True)
    }


def place_in_words(point_mm: Floats) -> str:
    """A point's coordinates, as text."""
    return f"[{', '.join(f'{round(mm, 1) + 0.0:.1f}' for mm in point_mm)}] mm"
