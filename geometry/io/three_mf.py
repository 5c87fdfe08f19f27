"""3MF files: every build item with its components, in whichever part of the archive they are."""

import io
import lzma
import posixpath
import zipfile
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import BinaryIO
from urllib.parse import unquote

import numpy as np

from geometry.io.assembly import IN_PLACE, LazyMesh, MeshAssembly, check_expansion, expanded
from geometry.io.holes import closed
from geometry.io.mesh_checks import (
    TooLarge,
    check_counts,
    check_unpacked_size,
    damaged,
    quoted,
    truncated,
    unsupported,
)
from geometry.io.three_mf_slicers import SETTINGS_PART, SlicerVolume, VolumeRole, slicer_volumes
from geometry.io.three_mf_xml import (
    Attributes,
    ModelObject,
    ModelPart,
    ObjectReference,
    outline,
    parse_xml,
)
from geometry.io.triangles import MM_PER_UNIT, MeshContent, RawMesh, checked, compact, together
from geometry.records import Floats, InputError

_USUAL_ROOT = "3d/3dmodel.model"
_BLOCK_BYTES = 2**20
_REMARKS = {
    "modifier": "has a slicer's modifier or support volumes ({}), which are left out",
    "cutter": "has a slicer's negative volumes ({}), which are cut out",
    "support": "has printing supports ({}), which are left out",
    "unprinted": "has items that are marked not to be printed ({}), which are kept",
    "unbuilt": "has objects that no build item places ({}), which are left out",
    "unit": "has parts in another unit than its main one ({}), each of which is read in its own",
}


def screen_3mf(file: BinaryIO, name: str) -> None:
    """Raises `TooLarge` if the archive, or what its items expand to, is past a limit."""
    with _unpacking(name):
        archive = _Archive(file, name)
    try:
        check_expansion(_Build(archive, outlined=True).root, name)
    except TooLarge:
        raise
    except (InputError, RecursionError):
        pass  # the reader says it better, with the true line


def read_3mf(data: bytes, name: str) -> MeshContent:
    """What a 3MF file builds, in the unit of its root part."""
    with _unpacking(name):
        archive = _Archive(io.BytesIO(data), name)
    build = _Build(archive, outlined=False)
    with suppress(RecursionError):
        triangles = expanded(build.root, name)
        return MeshContent(triangles, build.unit, build.remarks(), build.lids)
    raise unsupported(name, "has negative volumes within negative volumes")


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ):
        raise truncated(name) from None


def _key(path: str) -> str:
    """Parts' names may be escaped, and their case does not matter."""
    return posixpath.normpath("/" + unquote(path).replace("\\", "/")).lstrip("/").lower()


class _Archive:
    """The parts of a 3MF file, unpacked only as far as the limits allow."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.name = name
        self._zip = zipfile.ZipFile(file)
        listed = self._zip.infolist()
        check_unpacked_size(sum(member.file_size for member in listed), name)
        self.members = {_key(member.filename): member for member in listed}
        models = [member for member in listed if _key(member.filename).endswith(".model")]
        if any(self.members[_key(member.filename)] is not member for member in models):
            raise damaged(name, "two of its models have one name")

    def read(self, key: str) -> bytes:
        if key not in self.members:
            raise damaged(self.name, f"it lacks the part {quoted(key)}")
        pieces, faces, vertices = [], 0, 0
        with _unpacking(self.name), self._zip.open(self.members[key]) as member:
            while block := member.read(_BLOCK_BYTES):
                faces += block.count(b"<triangle ") if b"g" in block else 0
                vertices += block.count(b"<vertex ") if b"x" in block else 0
                check_counts(self.name, faces=faces, vertices=vertices)
                pieces.append(block)
        return b"".join(pieces)

    def root(self) -> str:
        targets = []

        def start(_: str, attributes: Attributes) -> None:
            if attributes.get("Type", "").endswith("/3dmodel"):
                targets.append(_key(attributes["Target"]))

        if "_rels/.rels" in self.members:
            parse_xml(self.read("_rels/.rels"), self.name, start)
        if len(set(targets)) > 1:
            raise damaged(self.name, "it names several main models")
        return targets[0] if targets else _USUAL_ROOT


class _Build:
    """The assembly that the build items make. If `outlined`, it serves only for counting."""

    def __init__(self, archive: _Archive, *, outlined: bool) -> None:
        self._archive, self._name, self._outlined = archive, archive.name, outlined
        self._parts: dict[str, ModelPart] = {}
        self._assemblies: dict[tuple[str, int], MeshAssembly] = {}
        self._seen: set[ModelObject] = set()
        self._waiting: list[tuple[str, int]] = []
        self._counts = Counter[str]()
        self.lids = 0
        self._main = archive.root()
        main = self._part(self._main)
        self.unit = main.unit
        settings = sorted(filter(SETTINGS_PART.fullmatch, archive.members))
        self._volumes = slicer_volumes(map(archive.read, settings), self._name)
        self.root = MeshAssembly()
        for item in main.items:
            self._counts["unprinted"] += not item.printable
            self._place(self.root, item, self._main, None)
        for key, number in self._waiting:
            self._fill(key, number)

    def remarks(self) -> tuple[str, ...]:
        """What was left out or chosen."""
        parts = self._parts.values()
        self._counts["unit"] = sum(part.unit != self.unit for part in parts)
        self._counts["unbuilt"] = sum(
            each not in self._seen for part in parts for each in part.objects.values()
        ) + sum(key.endswith(".model") and key not in self._parts for key in self._archive.members)
        return tuple(
            text.format(self._counts[kind]) for kind, text in _REMARKS.items() if self._counts[kind]
        )

    def _part(self, key: str) -> ModelPart:
        if key not in self._parts:
            text = self._archive.read(key)
            self._parts[key] = ModelPart(outline(text) if self._outlined else text, self._name)
        return self._parts[key]

    def _place(
        self, holder: MeshAssembly, reference: ObjectReference, within: str, role: VolumeRole | None
    ) -> None:
        """Adds an item or a component to its holder. `role` is what a slicer says of it."""
        key = _key(reference.path) if reference.path else within
        part = self._part(key)
        if (target := part.objects.get(reference.id)) is None:
            raise damaged(self._name, f"{quoted(key)} lacks the object {quoted(reference.id)}")
        self._seen.add(target)
        if role == "modifier" or target.is_modifier:
            self._counts["modifier"] += 1
            return
        if role is None and target.type in ("support", "solidsupport"):
            self._counts["support"] += 1
            return
        if role is None and target.type not in ("model", "surface"):
            raise unsupported(self._name, f"builds an object of the type {quoted(target.type)}")
        if (key, reference.id) not in self._assemblies:
            self._assemblies[key, reference.id] = MeshAssembly()
            self._waiting.append((key, reference.id))
        scale = MM_PER_UNIT[part.unit] / MM_PER_UNIT[self._parts[within].unit]
        transform = (reference.transform * [scale, scale, scale, 1])[None]
        self._add(holder, self._assemblies[key, reference.id], transform, role)

    def _add(
        self, holder: MeshAssembly, child: MeshAssembly, transforms: Floats, role: VolumeRole | None
    ) -> None:
        self._counts["cutter"] += role == "cutter"
        (holder.cutters if role == "cutter" else holder.children).append((child, transforms))

    def _fill(self, key: str, number: int) -> None:
        source, assembly = self._parts[key].objects[number], self._assemblies[key, number]
        if source.obstacle:
            raise unsupported(self._name, source.obstacle)
        volumes = self._volumes.get(number, []) if key == self._main else []
        roles: dict[int | None, deque[VolumeRole]] = defaultdict(deque)
        for volume in volumes:
            roles[volume.component].append(volume.role(self._name))
        for component in source.components:
            role = roles[component.id].popleft() if roles[component.id] else None
            self._place(assembly, component, key, role)
        unmatched = [left for component, left in roles.items() if component is not None]
        if not source.corners and not source.components and not self._outlined:
            raise damaged(self._name, f"its object {quoted(number)} has no triangles")
        if not source.corners and not source.outlined:
            unmatched.append(roles[None])
        if any(role != "material" for left in unmatched for role in left):
            raise damaged(self._name, "a slicer's settings name a volume that the model lacks")
        if self._outlined:
            counts = (source.outlined.get(tag, 0) for tag in ("triangles", "vertices"))
            assembly.meshes.append(LazyMesh(next(counts), next(counts), partial(together, [])))
        elif source.corners:
            ranges = [volume for volume in volumes if volume.triangles]
            ranges += [SlicerVolume(each, None, "modifier_part") for each in source.modifier_ranges]
            self._add_mesh(assembly, source, ranges, MM_PER_UNIT[self._parts[key].unit])

    def _add_mesh(
        self, assembly: MeshAssembly, source: ModelObject, volumes: list[SlicerVolume], scale: float
    ) -> None:
        vertices, faces = checked(
            np.array(source.coordinates).reshape(-1, 3),
            np.array(source.corners).reshape(-1, 3),
            self._name,
        )
        unlisted = np.ones(len(faces), dtype=bool)
        pieces: list[tuple[RawMesh, VolumeRole]] = []
        for volume in volumes:
            first, last = volume.triangles or (0, -1)
            if not 0 <= first <= last < len(faces) or not unlisted[first : last + 1].all():
                raise damaged(self._name, "a slicer's volumes do not match the model's triangles")
            unlisted[first : last + 1] = False
            pieces.append((compact(vertices, faces[first : last + 1]), volume.role(self._name)))
        if unlisted.any():
            pieces.append((RawMesh(vertices, faces[unlisted]), "material"))
        for piece, role in pieces:
            if role == "modifier":
                self._counts["modifier"] += 1
                continue
            load = cache(partial(self._solid, piece, scale, source.type))
            mesh = LazyMesh(len(piece.faces), len(piece.vertices), load)
            if role == "cutter":
                self._add(assembly, MeshAssembly([mesh]), IN_PLACE, role)
            else:
                assembly.meshes.append(mesh)

    def _solid(self, mesh: RawMesh, mm_per_unit: float, kind: str) -> RawMesh:
        if kind != "surface":
            mesh, lids = closed(mesh, mm_per_unit, self._name)
            self.lids += lids
        return mesh
