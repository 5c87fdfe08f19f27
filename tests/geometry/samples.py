"""One enclosure in every format, written without the product and mostly without trimesh."""

import io
import struct
import zipfile

import numpy as np
import trimesh

BRICK = trimesh.creation.box(bounds=[[-10.5, -20, 0], [29.5, 10, 12.25]])
"""It has no symmetry about the origin, so a swapped or mirrored axis shows."""


def _numbers(row):
    return " ".join(f"{each:g}" for each in row)


def ascii_stl(mesh=BRICK, name="brick"):
    facets = (
        "facet normal 0 0 0\nouter loop\n"
        + "".join(f"vertex {_numbers(corner)}\n" for corner in triangle)
        + "endloop\nendfacet\n"
        for triangle in mesh.triangles
    )
    return f"solid {name}\n{''.join(facets)}endsolid {name}\n".encode()


def binary_stl(mesh=BRICK, header=b""):
    rows = (struct.pack("<12fH", 0, 0, 0, *triangle.ravel(), 0) for triangle in mesh.triangles)
    return header.ljust(80) + struct.pack("<I", len(mesh.faces)) + b"".join(rows)


def obj(mesh=BRICK):
    lines = [f"v {_numbers(row)}\n" for row in mesh.vertices]
    lines += [f"f {_numbers(row + 1)}\n" for row in mesh.faces]
    return f"# a sample\no brick\n{''.join(lines)}".encode()


def ascii_ply(mesh=BRICK):
    header = (
        f"ply\nformat ascii 1.0\ncomment a sample\nelement vertex {len(mesh.vertices)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(mesh.faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    rows = [*map(_numbers, mesh.vertices), *(f"3 {_numbers(row)}" for row in mesh.faces)]
    return (header + "\n".join(rows) + "\n").encode()


def binary_ply(mesh=BRICK):
    return mesh.export(file_type="ply")


def glb(mesh=BRICK):
    return mesh.export(file_type="glb")


def three_mf(mesh=BRICK, unit="millimeter", shifts=((0, 0, 0),)):
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in mesh.vertices)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in mesh.faces)
    items = "".join(
        f'<item objectid="1" transform="1 0 0 0 1 0 0 0 1 {_numbers(shift)}"/>' for shift in shifts
    )
    declared = f'unit="{unit}"' if unit else ""
    model = (
        f'<model {declared} xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">'
        f'<resources><object id="1" type="model"><mesh><vertices>{vertices}</vertices>'
        f"<triangles>{faces}</triangles></mesh></object></resources><build>{items}</build></model>"
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("3D/3dmodel.model", model)
    return packed.getvalue()


def step(mesh=BRICK, prefix=".MILLI."):
    """A faceted solid, drawn in the metre with this prefix."""
    entities = []

    def add(entity):
        entities.append(f"#{len(entities) + 1}={entity};")
        return f"#{len(entities)}"

    def triple(kind, row):
        return add(f"{kind}('',({','.join(f'{each:.9f}' for each in row)}))")

    points = [triple("CARTESIAN_POINT", row) for row in mesh.vertices]
    faces = []
    for (a, b, c), normal in zip(mesh.faces, mesh.face_normals, strict=True):
        along = mesh.vertices[b] - mesh.vertices[a]
        axes = triple("DIRECTION", normal), triple("DIRECTION", along / np.linalg.norm(along))
        place = add(f"AXIS2_PLACEMENT_3D('',{points[a]},{','.join(axes)})")
        loop = add(f"POLY_LOOP('',({points[a]},{points[b]},{points[c]}))")
        bound, plane = add(f"FACE_OUTER_BOUND('',{loop},.T.)"), add(f"PLANE('',{place})")
        faces.append(add(f"FACE_SURFACE('',({bound}),{plane},.T.)"))
    shell = add(f"CLOSED_SHELL('',({','.join(faces)}))")
    solid = add(f"FACETED_BREP('',{shell})")
    length = add(f"(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT({prefix},.METRE.))")
    angle = add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
    space = add(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle}))"
        "REPRESENTATION_CONTEXT('',''))"
    )
    shape = add(f"FACETED_BREP_SHAPE_REPRESENTATION('',({solid}),{space})")
    use = add("APPLICATION_CONTEXT('automotive design')")
    field = add(f"PRODUCT_CONTEXT('',{use},'mechanical')")
    product = add(f"PRODUCT('brick','brick','',({field}))")
    version = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
    stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{use},'design')")
    definition = add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
    its_shape = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
    add(f"SHAPE_DEFINITION_REPRESENTATION({its_shape},{shape})")
    header = (
        "FILE_DESCRIPTION((''),'2;1');\nFILE_NAME('brick','',(''),(''),'','','');\n"
        "FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));"
    )
    lines = ["ISO-10303-21;", "HEADER;", header, "ENDSEC;", "DATA;", *entities, "ENDSEC;"]
    return "\n".join([*lines, "END-ISO-10303-21;\n"]).encode()
