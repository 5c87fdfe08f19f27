"""STEP files. Open CASCADE meshes them, and what it gives is compared with what they declare."""

import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from geometry.io.assembly import LazyMesh, MeshAssembly, check_expansion, expanded
from geometry.io.gltf import GltfScene
from geometry.io.holes import CRACK_MM, closed, holes_in, shells_of
from geometry.io.mesh_checks import EXPORT_AGAIN
from geometry.io.step_survey import StepCounts, survey
from geometry.io.text import unmarked
from geometry.io.triangles import MeshContent, RawMesh, together, welded
from geometry.records import InputError

_MM_PER_METRE = 1000.0
_FLAT_M = 1e-6


def read_step(data: bytes, name: str) -> MeshContent:
    """The solids and surfaces of a STEP file, in metres."""
    if find_spec("cascadio") is None:
        raise InputError(
            f'{name} is a STEP file, which needs an extra: run pip install ".[step]" in the '
            "nsscan folder, or export an STL file."
        )
    text = unmarked(data)
    declared = survey(text, name)
    scene = _meshed(text, name)
    times = check_expansion(scene.root, name)
    parts = {part: [face.load() for face in part.meshes] for part in scene.meshes.values()}
    lost = declared.faces - sum(times[part] * len(faces) for part, faces in parts.items())
    if lost > 0:
        _check_loss(declared, lost, parts, times, name)
    lids = 0
    # Surfaces may be open, and the meshes do not tell them from solids.
    if lost > 0 or not declared.open_shells:
        for part, faces in parts.items():
            solid, count = closed(together(faces), _MM_PER_METRE, name)
            lids += count
            load = partial(together, [solid])
            part.meshes = [LazyMesh(len(solid.faces), len(solid.vertices), load)]
    content = MeshContent(expanded(scene.root, name), "m", lids=lids)
    if declared.empty_parts:
        remark = f"has parts without a surface ({declared.empty_parts:,}), which are left out"
        return replace(content, remarks=(remark,))
    return content


def _meshed(text: bytes, name: str) -> GltfScene:
    """The file as a scene in which each face is a primitive."""
    import cascadio

    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "model.step"), Path(folder, "model.glb")
        source.write_bytes(text)
        try:
            cascadio.step_to_glb(str(source), str(result), merge_primitives=False)
            return GltfScene(result.read_bytes(), name)
        except (RuntimeError, OSError, LookupError) as problem:
            raise InputError(
                f"{name} cannot be read as STEP; it may be truncated or damaged. {EXPORT_AGAIN}."
            ) from problem


def _check_loss(
    declared: StepCounts,
    lost: int,
    parts: dict[MeshAssembly, list[RawMesh]],
    times: Counter[MeshAssembly],
    name: str,
) -> None:
    """Raises `InputError` unless flat lids can stand for the lost faces."""
    shells = curved = holes = 0
    for part, faces in parts.items():
        mesh = welded(together(faces))
        shells += times[part] * len(np.unique(shells_of(len(mesh.vertices), mesh.faces)))
        curved += times[part] * sum(map(_is_curved, faces))
        holes += times[part] * len(holes_in(mesh, CRACK_MM / _MM_PER_METRE))
    if shells < declared.shells:
        what = f"only {shells:,} of its {declared.shells:,} solids and surfaces come out"
    elif holes and curved < declared.curved_faces:
        what = "a solid comes out open where a curved face should be"
    elif holes > lost or (holes and declared.open_shells):
        what = "it comes out open, and what is missing is not known"
    else:
        return
    raise InputError(
        f"{name} declares {declared.faces:,} faces, of which {lost:,} cannot be translated: "
        f"{what}. {EXPORT_AGAIN}, or as STL."
    )


def _is_curved(face: RawMesh) -> bool:
    offsets = face.vertices - face.vertices.mean(axis=0)
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    return bool(np.ptp(offsets @ normal) > _FLAT_M)
