"""Which volumes of a slicer's project are material. The 3MF model itself does not say.

PrusaSlicer and its relatives list ranges of an object's triangles. Bambu Studio and OrcaSlicer
list its components.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from geometry.io.mesh_checks import quoted, unsupported
from geometry.io.three_mf_xml import Attributes, parse_xml

VolumeRole = Literal["material", "cutter", "modifier"]

SETTINGS_PART = re.compile(r"metadata/[^/]*model[^/]*\.config")
_ROLES: dict[str, VolumeRole] = {
    "ModelPart": "material",
    "normal_part": "material",
    "NegativeVolume": "cutter",
    "negative_part": "cutter",
    "ParameterModifier": "modifier",
    "modifier_part": "modifier",
    "SupportEnforcer": "modifier",
    "support_enforcer": "modifier",
    "SupportBlocker": "modifier",
    "support_blocker": "modifier",
}


@dataclass
class SlicerVolume:
    """A range of an object's triangles, or one of its components."""

    triangles: tuple[int, int] | None
    """The first and the last."""
    component: int | None
    kind: str

    def role(self, name: str) -> VolumeRole:
        """Raises `InputError` for a kind of volume that is not known."""
        if self.kind in _ROLES:
            return _ROLES[self.kind]
        if "seam" in self.kind.lower():
            return "modifier"
        raise unsupported(name, f"has a slicer's volume of the kind {quoted(self.kind)}")


def slicer_volumes(settings: Iterable[bytes], name: str) -> dict[int, list[SlicerVolume]]:
    """The volumes of each object of the root part. The last settings to list an object count."""
    found: dict[int, list[SlicerVolume]] = {}
    for text in settings:
        found |= _volumes(text, name)
    return found


def _volumes(text: bytes, name: str) -> dict[int, list[SlicerVolume]]:
    found: dict[int, list[SlicerVolume]] = defaultdict(list)
    current: list[SlicerVolume] = []

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal current
        if tag == "object":
            current = found[int(attributes["id"])]
        elif tag in ("volume", "part"):
            kind = attributes.get("subtype", "ModelPart")
            if "firstid" in attributes:
                triangles = int(attributes["firstid"]), int(attributes["lastid"])
                current.append(SlicerVolume(triangles, None, kind))
            else:
                current.append(SlicerVolume(None, int(attributes["id"]), kind))
        elif tag == "metadata" and current:
            key, value = attributes.get("key"), attributes.get("value", "")
            if key in ("volume_type", "part_type"):
                current[-1].kind = value
            elif (key, value, current[-1].kind) == ("modifier", "1", "ModelPart"):
                current[-1].kind = "ParameterModifier"

    parse_xml(text, name, start)
    return found
