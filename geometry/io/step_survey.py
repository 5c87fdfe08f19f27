"""What a STEP file declares: how many shells and faces its assembly places.

Open CASCADE passes over what it cannot translate. This count is what shows that it did.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from geometry.io.mesh_checks import check_counts, damaged, quoted, truncated, unsupported
from geometry.records import Ints

_TEXT_OR_COMMENT = re.compile(rb"'[^']*+(?:'|\Z)|/\*.*?(?:\*/|\Z)", re.DOTALL)
_ENTITY = re.compile(rb"#(\d{1,18})=(\(?[A-Z_0-9]*+)")
_REFERENCE = re.compile(rb"#(\d{1,18})")
_NAME = re.compile(rb"[A-Z][A-Z_0-9]*+")
_SOLIDS = {b"MANIFOLD_SOLID_BREP", b"BREP_WITH_VOIDS", b"FACETED_BREP"}
_SHELLS = {b"CLOSED_SHELL", b"OPEN_SHELL"}
_HOLDERS = {
    b"SHELL_BASED_SURFACE_MODEL",
    b"ORIENTED_CLOSED_SHELL",
    b"ORIENTED_OPEN_SHELL",
    *_SOLIDS,
}
_TESSELLATED = {b"TESSELLATED_SOLID", b"TESSELLATED_SHELL"}
_USES = {b"NEXT_ASSEMBLY_USAGE_OCCURRENCE"}
_PRODUCTS = {b"PRODUCT_DEFINITION", b"PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS"}
_NOT_TRANSLATED = re.compile(
    rb"CSG_SOLID|(EXTRUDED|REVOLVED|SWEPT|SURFACE_CURVE_SWEPT)_(AREA|FACE|DISK)_SOLID|SOLID_REPLICA"
)
_CURVED = re.compile(
    rb"(CYLINDRICAL|CONICAL|SPHERICAL|TOROIDAL|SPLINE|BEZIER|OFFSET)_SURFACE|SURFACE_OF_"
)
_SHAPES_THE_MODEL = re.compile(
    rb"PLACEMENT_3D|TRANSFORMATION|SHAPE_|_SHELL|_BREP|BREP_|MAP|ASSEMBLY_USAGE|LENGTH_UNIT"
    rb"|GLOBAL_UNIT|LENGTH_MEASURE_WITH_UNIT"
)


class StepCounts(NamedTuple):
    """What is placed, counting each instance."""

    faces: int
    curved_faces: int
    shells: int
    open_shells: int
    empty_parts: int
    instances: int


@dataclass(frozen=True)
class _Entity:
    kinds: frozenset[bytes]
    references: tuple[int, ...]


def survey(text: bytes, name: str) -> StepCounts:
    """Raises `InputError` if the file is cut short, past a limit, or not whole in itself."""
    if b"END-ISO-10303-21" not in text[-5000:]:
        raise truncated(name)
    entities = _entities(text, name)
    kinds = frozenset().union(*{entity.kinds for entity in entities.values()})
    for kind in sorted(filter(_NOT_TRANSLATED.fullmatch, kinds)):
        raise unsupported(name, f"has a solid of the kind {quoted(kind)}")
    if b"LENGTH_UNIT" not in kinds:
        raise damaged(name, "it does not say which unit it is in")
    counts = _Survey(entities, name).total()
    if counts.empty_parts and b"DOCUMENT_FILE" in kinds:
        raise unsupported(name, f"keeps parts in other files ({counts.empty_parts:,})")
    return counts


def _entities(text: bytes, name: str) -> dict[int, _Entity]:
    entities: dict[int, _Entity] = {}
    kinds_of: dict[bytes, frozenset[bytes]] = {}
    leaf = _Entity(frozenset(), ())
    bare = _TEXT_OR_COMMENT.sub(b"", text).translate(None, b" \t\r\n").upper()
    for statement in bare.split(b";"):
        if found := _ENTITY.match(statement):
            number, kind = int(found[1]), found[2]
            if number in entities:
                raise damaged(name, f"it defines #{number} twice")
            if kind in (b"CARTESIAN_POINT", b"DIRECTION", b"ORIENTED_EDGE", b"EDGE_CURVE"):
                entities[number] = leaf
                continue
            if kind.startswith(b"("):
                kind = b" ".join(_NAME.findall(statement))
            if kind not in kinds_of:
                kinds_of[kind] = frozenset(kind.split())
            references = tuple(map(int, _REFERENCE.findall(statement, found.end())))
            entities[number] = _Entity(kinds_of[kind], references)
    vital = {kinds for kind, kinds in kinds_of.items() if _SHAPES_THE_MODEL.search(kind)}
    for number, entity in entities.items():
        if entity.kinds in vital:
            for missing in (each for each in entity.references if each not in entities):
                raise damaged(name, f"#{number} refers to #{missing}, which it lacks")
    return entities


def _counts(**counts: int) -> Ints:
    return np.array([counts.get(field, 0) for field in StepCounts._fields])


class _Survey:
    """Adds up faces and shells: from shells to representations, products and assemblies."""

    def __init__(self, entities: dict[int, _Entity], name: str) -> None:
        self._entities, self._name = entities, name
        self._below: dict[int, list[int]] = defaultdict(list)
        """What each solid, representation or product holds."""
        self._parts: dict[int, list[int]] = defaultdict(list)
        """The products that each product uses, once for each use."""
        shapes: dict[int, list[int]] = defaultdict(list)
        linked: dict[int, list[int]] = defaultdict(list)
        for number, entity in entities.items():
            kinds, references = entity.kinds, entity.references
            if kinds & _USES and len(references) >= 2:
                self._parts[references[0]].append(references[1])
            elif kinds == {b"SHAPE_DEFINITION_REPRESENTATION"} and len(references) == 2:
                for product in self._referred(references[0], _PRODUCTS):
                    shapes[product].append(references[1])
            elif kinds == {b"SHAPE_REPRESENTATION_RELATIONSHIP"} and len(references) == 2:
                linked[references[0]].append(references[1])
                linked[references[1]].append(references[0])
            elif kinds == {b"REPRESENTATION_MAP"}:
                self._below[number] = list(references[1:])
            elif kinds == {b"MAPPED_ITEM"}:
                self._below[number] = list(references[:1])
            elif kinds & _HOLDERS or any(kind.endswith(b"SHAPE_REPRESENTATION") for kind in kinds):
                self._below[number] = list(dict.fromkeys(references))
        owned = {shape for own in shapes.values() for shape in own}
        for product, own in shapes.items():
            for shape in own:
                for other in linked.pop(shape, ()):
                    if other not in owned:
                        owned.add(other)
                        own.append(other)
            self._below[product] = list(dict.fromkeys(own))

    def _kinds(self, number: int) -> frozenset[bytes]:
        return self._entities[number].kinds if number in self._entities else frozenset()

    def _referred(self, number: int, kinds: set[bytes]) -> list[int]:
        references = self._entities[number].references if number in self._entities else ()
        return [each for each in references if self._kinds(each) & kinds]

    def total(self) -> StepCounts:
        graph = {
            number: self._below.get(number, []) + self._parts.get(number, [])
            for number in (*self._below, *self._parts)
        }
        found: dict[int, Ints] = {}
        try:
            for number in TopologicalSorter(graph).static_order():
                found[number] = self._checked(self._count(number, found))
        except CycleError:
            raise damaged(self._name, "a part contains itself") from None
        used = {part for parts in self._parts.values() for part in parts}
        tops = [
            number for number in graph if self._kinds(number) & _PRODUCTS and number not in used
        ]
        reached, waiting = set(tops), list(tops)
        for number in waiting:
            fresh = set(graph.get(number, ())) - reached
            reached |= fresh
            waiting += fresh
        strays = [number for number in graph if self._kinds(number) & _SOLIDS]
        tops += [number for number in strays if number not in reached]
        total = self._checked(sum((found[number] for number in tops), _counts()))
        return StepCounts(*total.tolist())

    def _checked(self, counts: Ints) -> Ints:
        named = StepCounts(*counts.tolist())
        check_counts(self._name, faces=named.faces, instances=max(named.instances, named.shells))
        return counts

    def _count(self, number: int, found: dict[int, Ints]) -> Ints:
        kinds = self._kinds(number)
        if kinds & _SHELLS:
            faces = self._entities[number].references
            curved = sum(map(self._is_curved, faces))
            is_open = b"OPEN_SHELL" in kinds
            return _counts(faces=len(faces), curved_faces=curved, shells=1, open_shells=is_open)
        below = self._below.get(number, [])
        own = sum((found[each] for each in below), _counts())
        if not kinds & _PRODUCTS:
            return own + _counts(instances=b"MAPPED_ITEM" in kinds)
        if number not in self._parts:
            if own.any() or any(self._referred(shape, _TESSELLATED) for shape in below):
                return own + _counts(instances=1)
            return _counts(instances=1, empty_parts=1)
        parts = sum((found[part] for part in self._parts[number]), _counts(instances=1))
        # An assembly may place the same parts twice over: as products, and as mapped items.
        mapped = any(self._referred(shape, {b"MAPPED_ITEM"}) for shape in below)
        return np.asarray(np.maximum(own, parts) if mapped else own + parts)

    def _is_curved(self, face: int) -> bool:
        references = self._entities[face].references if face in self._entities else ()
        return any(_CURVED.search(kind) for each in references[-1:] for kind in self._kinds(each))
