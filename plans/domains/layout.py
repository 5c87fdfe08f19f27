"""The geometry of one scan task as plain arrays. The journal stores it for the pictures."""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geometry.records import Floats
from plans.domains.candidates import CandidatePoints
from plans.domains.sampled import Lattice


@dataclass(frozen=True, eq=False)
class DomainMap:
    """A search domain's lattice, with each node classified. It can classify no other point."""

    dimensions: int
    lattice: Lattice
    nodes: CandidatePoints
    borders_mm: Floats
    """(n, 3): points on the borders between regions, and on the edge of what is reached."""


@dataclass(frozen=True, eq=False)
class ScanLayout:
    """Where one task was planned to measure. Stored runs depend on these names."""

    survey_mm: Floats = field(default_factory=lambda: np.empty((0, 3)))
    relaxed: bool = False
    """Whether any target of the survey has a limb relaxation."""
    guides_mm: tuple[Floats, ...] = ()
    """Polylines (n, 3) that explain the layout."""
    domain: DomainMap | None = None

    def to_bytes(self) -> bytes:
        """The layout as a NumPy archive, in single precision."""
        arrays: dict[str, Any] = {"survey_mm": self.survey_mm, "relaxed": self.relaxed}
        arrays |= {f"guide_{n}": guide for n, guide in enumerate(self.guides_mm)}
        if domain := self.domain:
            arrays |= {"dimensions": domain.dimensions, "borders_mm": domain.borders_mm}
            for part in ("lattice", "nodes"):
                arrays |= {f"{part}_{k}": array for k, array in vars(getattr(domain, part)).items()}
        file = io.BytesIO()
        np.savez(file, **{name: _sized(np.asarray(array), 4) for name, array in arrays.items()})
        return file.getvalue()

    @staticmethod
    def from_bytes(data: bytes) -> "ScanLayout":
        """The layout that `to_bytes` wrote."""
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = {name: _sized(array, 8) for name, array in archive.items()}

        def group(prefix: str) -> dict[str, Any]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        domain = None
        if "dimensions" in arrays:
            lattice, nodes = Lattice(**group("lattice_")), CandidatePoints(**group("nodes_"))
            domain = DomainMap(int(arrays["dimensions"]), lattice, nodes, arrays["borders_mm"])
        guides_mm = tuple(group("guide_").values())
        return ScanLayout(arrays["survey_mm"], bool(arrays["relaxed"]), guides_mm, domain)


def _sized(array: np.ndarray, size: int) -> Any:
    """The array with numbers of that many bytes."""
    return array.astype(f"<{array.dtype.kind}{size}") if array.dtype.kind in "fi" else array
