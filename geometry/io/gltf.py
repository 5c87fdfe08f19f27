"""GLB and glTF files: every triangle of the default scene, posed as the file first shows it."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from geometry.io.assembly import IN_PLACE, LazyMesh, MeshAssembly, expanded
from geometry.io.gltf_data import GltfData, Json, index_of, whole_number
from geometry.io.mesh_checks import EXPORT_AGAIN, check_counts, damaged, quoted
from geometry.io.triangles import MeshContent, RawMesh, checked, from_fans, from_strip, renumbered
from geometry.records import Floats, InputError

_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_REMARKS = {
    "lines": "holds lines or points ({}), which have no surface and are left out",
    "empty": "has primitives without positions ({}), which are left out",
    "hidden": "has hidden nodes ({}), which are left out",
    "unplaced": "has parts that are not in its default scene ({}), which are left out",
    "moving": "has animations, skins or morph targets ({}), and is taken in its default pose",
    "bounds": "has primitives that do not fill the bounds that it declares for them ({})",
}


def screen_gltf(file: BinaryIO, name: str) -> None:
    """Raises `InputError` if one mesh is past a limit, from the JSON alone."""
    with _well_formed(name):
        data = GltfData(index_of(file, name)[0], memoryview(b""), 0, name)
        for mesh in data.tree.get("meshes", []):
            check_counts(name, faces=sum(_face_count(data, each) for each in mesh["primitives"]))


def read_gltf(content: bytes, name: str) -> MeshContent:
    """The default scene of a GLB file, or of a glTF file that embeds its buffers."""
    with _well_formed(name):
        scene = GltfScene(content, name)
        triangles = expanded(scene.root, name)
        return MeshContent(triangles, "m", scene.remarks())


@contextmanager
def _well_formed(name: str) -> Iterator[None]:
    """Any value in the JSON may be missing, or of the wrong type."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as problem:
        fault = "lacks" if isinstance(problem, KeyError) else "has a wrong value:"
        raise damaged(name, f"its JSON {fault} {quoted(problem)}") from None


def _corner_count(data: GltfData, primitive: Json) -> int:
    source = primitive.get("indices", primitive["attributes"].get("POSITION"))
    return 0 if source is None else data.count(source)


def _face_count(data: GltfData, primitive: Json) -> int:
    mode, corners = primitive.get("mode", _TRIANGLES), _corner_count(data, primitive)
    return {_TRIANGLES: corners // 3, _STRIP: corners - 2, _FAN: corners - 2}.get(mode, 0)


def _transforms(translation: Any, rotation: Any, scale: Any) -> Floats:
    """(n, 4, 4) from rows of three, four and three numbers."""
    turns = Rotation.from_quat(np.asarray(rotation, float)).as_matrix()
    linear = turns * np.asarray(scale, float)[:, None]
    matrices = np.tile(np.eye(4), (len(linear), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = linear, translation
    return matrices


def _own_transform(node: Json) -> Floats:
    if {"translation", "rotation", "scale"}.isdisjoint(node):
        if "matrix" not in node:
            return IN_PLACE
        return np.asarray(node["matrix"], float).reshape(1, 4, 4).transpose(0, 2, 1)
    if "matrix" in node and node["matrix"] != IN_PLACE.ravel().tolist():
        raise ValueError("a node has both a matrix and its parts")
    return _transforms(
        np.asarray(node.get("translation", [0, 0, 0]), float).reshape(1, 3),
        np.reshape(node.get("rotation", [0, 0, 0, 1]), (1, 4)),
        np.reshape(node.get("scale", [1, 1, 1]), (1, 3)),
    )


class GltfScene:
    """The default scene as an assembly, in which each primitive is one mesh."""

    def __init__(self, content: bytes, name: str) -> None:
        tree, (start, end) = index_of(io.BytesIO(content), name)
        self._data = GltfData(tree, memoryview(content)[start:end], len(content), name)
        self._name = name
        self._counts = Counter({"moving": len(tree.get("animations", []))})
        self._nodes: dict[int, MeshAssembly] = {}
        self._waiting: list[int] = []
        self._parents = {
            child: parent
            for parent, node in enumerate(tree.get("nodes", []))
            for child in node.get("children", [])
        }
        self._in_scene: dict[int, Floats] = {}
        self._used: set[int] = set()
        self._primitives = self._instances = 0
        self.meshes: dict[tuple[Any, ...], MeshAssembly] = {}
        """Each mesh that is placed, once for each of its poses."""
        self.root = MeshAssembly()
        for index in self._roots():
            self._attach(self.root, index)
        for index in self._waiting:
            self._fill(index)

    def remarks(self) -> tuple[str, ...]:
        """What was left out or chosen."""
        nodes = self._data.tree.get("nodes", [])
        meshes = set(range(len(self._data.tree.get("meshes", []))))
        unplaced = [node for index, node in enumerate(nodes) if index not in self._nodes]
        self._counts["unplaced"] = sum("mesh" in node for node in unplaced) + len(
            meshes - {node.get("mesh") for node in nodes}
        )
        return tuple(
            text.format(self._counts[kind]) for kind, text in _REMARKS.items() if self._counts[kind]
        )

    def _roots(self) -> list[int]:
        tree = self._data.tree
        if not (scenes := tree.get("scenes")):
            return [row for row in range(len(tree.get("nodes", []))) if row not in self._parents]
        if "scene" not in tree and len(scenes) > 1:
            raise InputError(
                f"{self._name} holds {len(scenes)} scenes, and does not say which is meant. "
                f"{EXPORT_AGAIN}, with one scene."
            )
        return list(self._data.item("scenes", tree.get("scene", 0)).get("nodes", []))

    def _attach(self, holder: MeshAssembly, index: int) -> None:
        node = self._data.item("nodes", index)
        if index not in self._nodes:
            self._nodes[index] = MeshAssembly()
            self._waiting.append(index)
        holder.children.append((self._nodes[index], _own_transform(node)))

    def _fill(self, index: int) -> None:
        node, assembly = self._data.item("nodes", index), self._nodes[index]
        extensions = node.get("extensions", {})
        if extensions.get("KHR_node_visibility", {}).get("visible") is False:
            self._counts["hidden"] += 1
            return
        for child in node.get("children", []):
            self._attach(assembly, child)
        if "mesh" in node:
            instancing = extensions.get("EXT_mesh_gpu_instancing")
            places = IN_PLACE if instancing is None else self._instanced(instancing["attributes"])
            # The joints alone place a skinned mesh.
            (self.root if "skin" in node else assembly).children.append((self._mesh(node), places))

    def _instanced(self, attributes: Json) -> Floats:
        counts = {self._data.count(accessor) for accessor in attributes.values()}
        if len(counts) != 1 or 0 in counts:
            raise damaged(self._name, "the lists of a node's instances differ in length")
        (count,) = counts
        self._instances += count
        check_counts(self._name, instances=self._instances)
        defaults = {"TRANSLATION": [0, 0, 0], "ROTATION": [0, 0, 0, 1], "SCALE": [1, 1, 1]}
        return _transforms(
            *(
                self._data.floats(attributes[key], f"VEC{len(default)}")
                if key in attributes
                else np.tile(default, (count, 1))
                for key, default in defaults.items()
            )
        )

    def _mesh(self, node: Json) -> MeshAssembly:
        mesh = self._data.item("meshes", node["mesh"])
        weights, skin = tuple(node.get("weights") or mesh.get("weights", ())), node.get("skin")
        key = node["mesh"], weights, skin
        if key in self.meshes:
            return self.meshes[key]
        assembly = self.meshes[key] = MeshAssembly()
        self._primitives += len(mesh["primitives"])
        check_counts(self._name, instances=self._primitives)
        for primitive in mesh["primitives"]:
            if (mode := whole_number(primitive.get("mode", _TRIANGLES))) < _TRIANGLES:
                self._counts["lines"] += 1
            elif "POSITION" not in primitive["attributes"]:
                self._counts["empty"] += 1
            else:
                corners = _corner_count(self._data, primitive)
                if mode > _FAN or corners < 3 or (mode == _TRIANGLES and corners % 3):
                    raise damaged(self._name, f"a primitive of mode {mode} has {corners} corners")
                self._counts["moving"] += skin is not None or "targets" in primitive
                vertices = min(corners, self._data.count(primitive["attributes"]["POSITION"]))
                load = cache(partial(self._triangles, primitive, weights, skin))
                assembly.meshes.append(LazyMesh(_face_count(self._data, primitive), vertices, load))
        return assembly

    def _triangles(self, primitive: Json, weights: tuple[float, ...], skin: Any) -> RawMesh:
        data, attributes = self._data, primitive["attributes"]
        vertices = self._positions(attributes["POSITION"])
        if "indices" in primitive:
            data.check_stored(primitive["indices"])
            corners = data.integers(primitive["indices"], "SCALAR").ravel()
        else:
            corners = np.arange(len(vertices))
        mode = primitive.get("mode", _TRIANGLES)
        if mode == _TRIANGLES:
            faces = corners.reshape(-1, 3)
        else:
            faces = from_strip(corners) if mode == _STRIP else from_fans(corners)
        if corners.max() >= len(vertices):
            raise damaged(self._name, "a face names a missing vertex")
        used, faces = renumbered(faces, len(vertices))  # primitives may share their positions
        vertices = vertices[used]
        for weight, target in zip(weights, primitive.get("targets", []), strict=False):
            if weight and "POSITION" in target:
                vertices += float(weight) * data.floats(target["POSITION"], "VEC3")[used]
        if skin is not None:
            joints, bound, vertices = self._joints(skin), vertices, np.zeros_like(vertices)
            for suffix in [key[6:] for key in attributes if key.startswith("JOINTS_")] or ["_0"]:
                rows = data.integers(attributes[f"JOINTS{suffix}"], "VEC4")[used]
                shares = data.floats(attributes[f"WEIGHTS{suffix}"], "VEC4")[used]
                for row, share in zip(rows.T, shares.T, strict=True):
                    moved = np.einsum("nij,nj->ni", joints[row, :3, :3], bound) + joints[row, :3, 3]
                    vertices += share[:, None] * moved
        return checked(vertices, faces, self._name)

    def _positions(self, index: int) -> Floats:
        self._data.check_stored(index)
        accessor, vertices = self._data.item("accessors", index), self._data.floats(index, "VEC3")
        if index not in self._used and {"min", "max"} <= accessor.keys():
            self._used.add(index)
            found = np.array([vertices.min(axis=0), vertices.max(axis=0)])
            miss = np.abs(found - np.asarray([accessor["min"], accessor["max"]], float)).max()
            slack = 0.01 * np.ptp(found, axis=0).max() + 1e-5 * (1 + np.abs(found).max())
            self._counts["bounds"] += bool(miss > slack) and not accessor.get("normalized")
        return vertices

    def _joints(self, index: int) -> Floats:
        skin = self._data.item("skins", index)
        joints = np.concatenate([self._scene_transform(joint) for joint in skin["joints"]])
        if "inverseBindMatrices" not in skin:
            return joints
        inverse = self._data.floats(skin["inverseBindMatrices"], "MAT4")[: len(joints)]
        return joints @ inverse.reshape(len(joints), 4, 4).transpose(0, 2, 1)

    def _scene_transform(self, index: int) -> Floats:
        chain: list[int] = []
        above: int | None = whole_number(index)
        while above is not None and above not in self._in_scene:
            chain.append(above)
            if len(chain) > len(self._parents) + 1:
                raise damaged(self._name, "a part contains itself")
            above = self._parents.get(above)
        transform = IN_PLACE if above is None else self._in_scene[above]
        for node in reversed(chain):
            own = _own_transform(self._data.item("nodes", node))
            transform = self._in_scene[node] = transform @ own
        return transform
