"""One enclosure in every format, written without the product and mostly without trimesh."""

import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import trimesh

CAD_CASES = Path(__file__).parent / "io" / "cases"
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


def glb_of(tree, binary):
    index = json.dumps(tree).encode()
    index += b" " * (-len(index) % 4)
    chunks = struct.pack("<I4s", len(index), b"JSON") + index
    chunks += struct.pack("<I4s", len(binary), b"BIN") + binary
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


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
    return zipped({"3D/3dmodel.model": model})


def zipped(parts):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def step(mesh=BRICK, prefix=".MILLI."):
    """A faceted solid, drawn in the metre with this prefix."""
    file = StepFile()
    file.product([file.solid(mesh)], prefix)
    return file.data()


class StepFile:
    """Faceted solids in products, and products in assemblies."""

    def __init__(self):
        self.entities = []
        self.use = self.add("APPLICATION_CONTEXT('automotive design')")
        self.origin = self.place((0, 0, 0))

    def add(self, entity):
        self.entities.append(f"#{len(self.entities) + 1}={entity};")
        return f"#{len(self.entities)}"

    def triple(self, kind, row):
        return self.add(f"{kind}('',({','.join(f'{each:.9f}' for each in row)}))")

    def place(self, point, z=(0, 0, 1), x=(1, 0, 0)):
        axes = ",".join(self.triple("DIRECTION", row) for row in (z, x))
        return self.add(f"AXIS2_PLACEMENT_3D('',{self.triple('CARTESIAN_POINT', point)},{axes})")

    def shell(self, mesh, kind="CLOSED_SHELL"):
        points = [self.triple("CARTESIAN_POINT", row) for row in mesh.vertices]
        faces = []
        for (a, b, c), normal in zip(mesh.faces, mesh.face_normals, strict=True):
            along = mesh.vertices[b] - mesh.vertices[a]
            place = self.place(mesh.vertices[a], normal, along / np.linalg.norm(along))
            loop = self.add(f"POLY_LOOP('',({points[a]},{points[b]},{points[c]}))")
            bound = self.add(f"FACE_OUTER_BOUND('',{loop},.T.)")
            plane = self.add(f"PLANE('',{place})")
            faces.append(self.add(f"FACE_SURFACE('',({bound}),{plane},.T.)"))
        return self.add(f"{kind}('',({','.join(faces)}))")

    def solid(self, mesh=BRICK):
        return self.add(f"FACETED_BREP('',{self.shell(mesh)})")

    def representation(self, items, prefix=".MILLI.", kind="FACETED_BREP_SHAPE_REPRESENTATION"):
        length = self.add(f"(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT({prefix},.METRE.))")
        angle = self.add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
        space = self.add(
            f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle}))"
            "REPRESENTATION_CONTEXT('',''))"
        )
        return self.add(f"{kind}('',({','.join([self.origin, *items])}),{space})")

    def product(self, items, prefix=".MILLI.", kind="FACETED_BREP_SHAPE_REPRESENTATION"):
        """Its definition and its representation."""
        shape = self.representation(items, prefix, kind)
        field = self.add(f"PRODUCT_CONTEXT('',{self.use},'mechanical')")
        product = self.add(f"PRODUCT('it''s #1; /*','brick','',({field}))")
        version = self.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        stage = self.add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{self.use},'design')")
        definition = self.add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
        its_shape = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        self.add(f"SHAPE_DEFINITION_REPRESENTATION({its_shape},{shape})")
        return definition, shape

    def assembly(self, *uses):
        """Each use is a product and where it stands."""
        places = [self.place(shift) for _, shift in uses]
        whole = self.product(places, kind="SHAPE_REPRESENTATION")
        for ((part, shape), _), place in zip(uses, places, strict=True):
            use = self.add(f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',{whole[0]},{part},$)")
            move = self.add(f"ITEM_DEFINED_TRANSFORMATION('','',{self.origin},{place})")
            link = self.add(
                f"(REPRESENTATION_RELATIONSHIP('','',{shape},{whole[1]})"
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({move})"
                "SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            its_shape = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{use})")
            self.add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({link},{its_shape})")
        return whole

    def data(self):
        header = (
            "FILE_DESCRIPTION((''),'2;1');\nFILE_NAME('brick','',(''),(''),'','','');\n"
            "FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));"
        )
        lines = ["ISO-10303-21;", "HEADER;", header, "ENDSEC;", "DATA;", *self.entities, "ENDSEC;"]
        return "\n".join([*lines, "END-ISO-10303-21;\n"]).encode()
