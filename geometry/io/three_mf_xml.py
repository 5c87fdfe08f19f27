"""One model part of a 3MF archive, read from its XML."""

import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from geometry.io.mesh_checks import check_counts, damaged, quoted, unsupported
from geometry.records import Floats, InputError

Attributes = dict[str, str]

_CORE = "http://schemas.microsoft.com/3dmanufacturing/"
_CORE_SPACES = ("", f"{_CORE}core/2015/02", f"{_CORE}2013/01")
_PATH = f"{_CORE}production/2015/06 path"
_STANDARD = re.compile(r"http://schemas\.(?:microsoft\.com/3dmanufacturing|3mf\.io)/(.*)/\d+/\d+")
_HARMLESS = ("core", "material", "production", "production/alternatives", "trianglesets")
"""The standard's extensions that do not change the shape."""
_UNITS = {
    "micron": "µm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
    "inch": "in",
    "foot": "ft",
}
_CURA_MODIFIERS = ("infill_mesh", "cutting_mesh", "anti_overhang_mesh", "support_mesh")
_PARENTS = {
    "object": "resources",
    "mesh": "object",
    "vertices": "mesh",
    "vertex": "vertices",
    "triangles": "mesh",
    "triangle": "triangles",
    "components": "object",
    "component": "components",
    "resources": "model",
    "build": "model",
    "item": "build",
}
_HOLD_ONLY_THEIR_OWN = ("vertices", "triangles", "components", "build")


@dataclass(frozen=True, eq=False)
class ObjectReference:
    """A build item or a component."""

    path: str
    """The part that holds the object. Empty for the part that holds the reference."""
    id: int
    transform: Floats
    printable: bool


@dataclass(eq=False)
class ModelObject:
    """An object, as its part declares it."""

    type: str
    coordinates: "array[float]" = field(default_factory=lambda: array("d"))
    corners: "array[int]" = field(default_factory=lambda: array("q"))
    components: list[ObjectReference] = field(default_factory=list)
    outlined: dict[str, int] = field(default_factory=dict)
    """How many `vertices` and `triangles` it has, if only its `outline` was read."""
    is_modifier: bool = False
    modifier_ranges: list[tuple[int, int]] = field(default_factory=list)
    """The first and last triangle of each volume that the original Slic3r marks as a modifier."""
    obstacle: str = ""
    """Why it cannot be loaded, if it cannot."""


def parse_xml(
    text: bytes,
    name: str,
    start: Callable[[str, Attributes], None],
    prepare: Callable[[expat.XMLParserType], None] = lambda parser: None,
) -> None:
    """Calls `start` for each element. A name is its namespace and its own, with a space between."""

    def refuse_entities(*_: object) -> None:
        raise damaged(name, "its XML has a DOCTYPE, which 3MF forbids")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_entities
    prepare(parser)
    try:
        parser.Parse(text, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError, OverflowError) as problem:
        fault = "lacks the attribute" if isinstance(problem, KeyError) else "cannot be read:"
        raise damaged(
            name, f"line {parser.CurrentLineNumber:,} of its XML {fault} {quoted(problem)}"
        ) from None


def outline(text: bytes) -> bytes:
    """The XML with counts in place of its vertices and triangles, which is quick to parse."""
    pieces, done = [], 0
    opening = re.compile(rb"<(vertices|triangles)>")
    while found := opening.search(text, done):
        end = text.find(b"</" + found[1], found.end())
        if end < 0:
            break
        row = b"<vertex " if found[1] == b"vertices" else b"<triangle "
        pieces += [text[done : found.end() - 1], b' n="%d">' % text.count(row, found.end(), end)]
        done = end
    return b"".join([*pieces, text[done:]])


def _extension(namespace: str) -> str:
    """The name of one of the standard's extensions; empty for a vendor's."""
    return found[1] if (found := _STANDARD.fullmatch(namespace)) else ""


class ModelPart:
    """The unit, the objects and the build items of a part."""

    def __init__(self, text: bytes, name: str) -> None:
        self.unit = "mm"
        self.objects: dict[int, ModelObject] = {}
        self.items: list[ObjectReference] = []
        self._name = name
        self._open = [""]
        self._prefixes: dict[str | None, str] = {}
        self._object = ModelObject("")
        self._setting: list[str] | None = None
        self._tags: dict[str, str] = {}
        parse_xml(text, name, self._start, self._prepare)

    def _prepare(self, parser: expat.XMLParserType) -> None:
        parser.EndElementHandler = self._end
        parser.StartNamespaceDeclHandler = self._prefixes.__setitem__
        self._parser = parser

    def _start(self, full_tag: str, attributes: Attributes) -> None:
        if (tag := self._tags.get(full_tag)) is None:
            namespace, _, own = full_tag.rpartition(" ")
            tag = self._tags[full_tag] = own if namespace in _CORE_SPACES else full_tag
        parent = self._open[-1]
        self._open.append(tag)
        if tag == "triangle" and parent == "triangles":
            corners = int(attributes["v1"]), int(attributes["v2"]), int(attributes["v3"])
            self._object.corners.extend(corners)
        elif tag == "vertex" and parent == "vertices":
            place = attributes["x"], attributes["y"], attributes["z"]
            self._object.coordinates.extend(map(_number, place))
        elif not parent:
            self._start_model(tag, attributes)
        elif " " in tag:
            self._start_extension(tag, parent, attributes)
        elif _PARENTS.get(tag) == parent:
            self._start_core(tag, attributes)
        elif tag in _PARENTS or parent in _HOLD_ONLY_THEIR_OWN:
            raise damaged(self._name, f"{quoted(tag)} stands within {quoted(parent)}")
        elif self._open[3:4] == ["object"]:
            key = attributes.get("name") or attributes.get("key", "")
            if key.rpartition(":")[2] in _CURA_MODIFIERS:
                self._setting = []
                self._parser.CharacterDataHandler = self._setting.append

    def _end(self, _: str) -> None:
        self._open.pop()
        if self._setting is not None:
            self._object.is_modifier |= "".join(self._setting).strip().lower() in ("true", "1")
            self._setting = self._parser.CharacterDataHandler = None

    def _start_model(self, tag: str, attributes: Attributes) -> None:
        if tag != "model":
            raise damaged(self._name, f"a part is {quoted(tag)}, and no 3MF model")
        unit = attributes.get("unit", "millimeter")
        if (known := _UNITS.get(unit.strip().lower().replace("metre", "meter"))) is None:
            raise damaged(self._name, f"{quoted(unit)} is not a unit of 3MF")
        self.unit = known
        for prefix in attributes.get("requiredextensions", "").split():
            namespace = self._prefixes.get(prefix, prefix)
            if _extension(namespace) not in _HARMLESS:
                raise unsupported(self._name, f"requires the extension {quoted(namespace)}")

    def _start_core(self, tag: str, attributes: Attributes) -> None:
        if tag == "object":
            number = int(attributes["id"])
            if number in self.objects:
                raise damaged(self._name, f"two objects have the id {quoted(number)}")
            self._object = self.objects[number] = ModelObject(attributes.get("type", "model"))
            for key, value in attributes.items():
                if key.endswith((" meshresolution", " modelresolution")) and value != "fullres":
                    self._object.obstacle = f"holds a stand-in for an object ({quoted(value)})"
        elif tag in ("vertices", "triangles"):
            if tag in self._object.outlined:
                raise damaged(self._name, f"an object has two lists of {tag}")
            self._object.outlined[tag] = int(attributes.get("n", 0))
        elif tag == "item":
            self.items.append(_reference(attributes))
        elif tag == "component":
            self._object.components.append(_reference(attributes))
        check_counts(
            self._name,
            instances=max(len(self.items), len(self.objects), len(self._object.components)),
        )

    def _start_extension(self, tag: str, parent: str, attributes: Attributes) -> None:
        namespace, _, own = tag.rpartition(" ")
        if parent in _HOLD_ONLY_THEIR_OWN and own in _PARENTS:
            raise damaged(self._name, f"{quoted(tag)} stands within {quoted(parent)}")
        if self._open[3:4] != ["object"]:
            return
        if _extension(namespace) not in ("", *_HARMLESS) and " " not in parent:
            self._object.obstacle = f"has an object with a {quoted(own)}"
        elif own == "volume" and "slic3r" in namespace and attributes.get("modifier") == "1":
            self._object.modifier_ranges.append((int(attributes["ts"]), int(attributes["te"])))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _reference(attributes: Attributes) -> ObjectReference:
    transform = np.eye(4)
    if numbers := attributes.get("transform", "").split():
        if len(numbers) != 12:
            raise ValueError("a transform needs 12 numbers")
        transform[:3] = np.reshape([*map(_number, numbers)], (4, 3)).T
    paths = [value for key, value in attributes.items() if key.rpartition(" ")[2] == "path"]
    path = attributes.get(_PATH, paths[0] if paths else "")
    printable = attributes.get("printable") not in ("0", "false")
    return ObjectReference(path, int(attributes["objectid"]), transform, printable)
