"""A slicer's negative volumes, cut out of the material."""

from contextlib import suppress

import numpy as np
from manifold3d import Error, Manifold, Mesh64, OpType

from geometry.io.mesh_checks import unsupported
from geometry.io.triangles import RawMesh, welded


def subtracted(material: list[RawMesh], cutters: list[RawMesh], name: str) -> list[RawMesh]:
    """What is left of each piece of material. One that no cutter reaches stays as it is."""
    cutters = [cutter for cutter in cutters if len(cutter.faces)]
    lows = np.reshape([cutter.vertices.min(axis=0) for cutter in cutters], (-1, 3))
    highs = np.reshape([cutter.vertices.max(axis=0) for cutter in cutters], (-1, 3))
    left = []
    for piece in material:
        low = piece.vertices.min(axis=0, initial=np.inf)
        high = piece.vertices.max(axis=0, initial=-np.inf)
        near = np.flatnonzero(((lows < high) & (highs > low)).all(axis=1))
        if len(near):
            solids = [_solid(mesh, name) for mesh in (piece, *(cutters[row] for row in near))]
            rest = Manifold.batch_boolean(solids, OpType.Subtract).to_mesh64()
            piece = RawMesh(
                np.array(rest.vert_properties, float)[:, :3], np.array(rest.tri_verts, np.int64)
            )
        left.append(piece)
    return left


def _solid(mesh: RawMesh, name: str) -> Manifold:
    for vertices, faces in (mesh, welded(mesh)):
        for turned in (faces, faces[:, ::-1]):
            with suppress(Exception):  # later releases raise where earlier ones set the status
                solid = Manifold(Mesh64(np.array(vertices), np.array(turned, np.uint64, order="C")))
                if solid.status() == Error.NoError and solid.volume() > 0:
                    return solid
    raise unsupported(name, "has a negative volume that cannot be cut out, as a mesh is not closed")
