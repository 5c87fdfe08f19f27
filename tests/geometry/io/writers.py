"""3MF, GLB and PLY files with whatever features a test needs, written from their specifications."""

import struct

import numpy as np
import trimesh

from tests.geometry import samples

STANDARD = "http://schemas.microsoft.com/3dmanufacturing"
NAMESPACES = (
    f'xmlns="{STANDARD}/core/2015/02" xmlns:p="{STANDARD}/production/2015/06" '
    f'xmlns:b="{STANDARD}/beamlattice/2017/02" xmlns:m="{STANDARD}/material/2015/02" '
    f'xmlns:s="{STANDARD}/slice/2015/07" xmlns:v="urn:vendor" '
    'xmlns:bo="http://schemas.3mf.io/3dmanufacturing/booleanoperations/2023/07" '
    'xmlns:slic3r="http://schemas.slic3r.org/3mf/2017/06"'
)


def block(low, high):
    return trimesh.creation.box(bounds=[low, high])


CUBE = block((0, 0, 0), (10, 10, 10))
TOPLESS = trimesh.Trimesh(CUBE.vertices, CUBE.faces[CUBE.face_normals[:, 2] < 0.5], process=False)


def mesh_xml(*meshes, extra=""):
    mesh = trimesh.util.concatenate(meshes or [CUBE])
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>\n' for x, y, z in mesh.vertices)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>\n' for a, b, c in mesh.faces)
    return f"<mesh><vertices>{vertices}</vertices><triangles>{faces}</triangles>{extra}</mesh>"


def object_xml(number, content=None, more=""):
    return f'<object id="{number}" {more}>{mesh_xml() if content is None else content}</object>\n'


def use(tag, number, x=0, y=0, z=0, more="", linear="1 0 0 0 1 0 0 0 1"):
    return f'<{tag} objectid="{number}" transform="{linear} {x} {y} {z}" {more}/>\n'


def group(number, *components):
    return object_xml(number, f"<components>{''.join(components)}</components>")


def model(objects=None, items='<item objectid="1"/>', more=""):
    objects = object_xml(1) if objects is None else objects
    body = f"<resources>{objects}</resources><build>{items}</build>"
    return f"<model {more} {NAMESPACES}>{body}</model>"


def package(main, parts=None, root="3D/3dmodel.model"):
    link = f'<Relationship Target="/{root}" Id="r" Type="{STANDARD}/2013/01/3dmodel"/>'
    links = f"<Relationships>{link}</Relationships>"
    return samples.zipped({"_rels/.rels": links, root: main} | (parts or {}))


def prusa_project(kind, other, key="volume_type", material=CUBE):
    """A cube, and a second volume of this kind in the same object."""
    last = len(material.faces) - 1
    settings = (
        f'<config><object id="1"><volume firstid="0" lastid="{last}"/>'
        f'<volume firstid="{last + 1}" lastid="{last + 12}">'
        f'<metadata type="volume" key="{key}" value="{kind}"/></volume></object></config>'
    )
    main = model(object_xml(1, mesh_xml(material, other)))
    return package(main, {"Metadata/Slic3r_PE_model.config": settings})


def bambu_project(kind, shift, number=2):
    """A cube, and a second one of this kind as another component."""
    path = 'p:path="/3D/Objects/object_1.model"'
    main = model(
        group(3, use("component", 1, more=path), use("component", number, *shift, more=path)),
        use("item", 3),
        'requiredextensions="p"',
    )
    objects = object_xml(1) + object_xml(2, more='type="other"') * (number == 2)
    settings = (
        '<config><object id="3"><part id="1" subtype="normal_part"/>'
        f'<part id="{number}" subtype="{kind}"/></object><plate/></config>'
    )
    parts = {"3D/Objects/object_1.model": model(objects, "")}
    return package(main, parts | {"Metadata/model_settings.config": settings})


class Glb:
    """Starts as one node with a cube of side 10. Change `tree`, and take `data`."""

    def __init__(self, mesh=CUBE):
        self.binary = b""
        self.tree = {"asset": {"version": "2.0"}, "accessors": [], "bufferViews": []}
        self.primitive = {
            "attributes": {"POSITION": self.accessor(mesh.vertices)},
            "indices": self.accessor(mesh.faces.ravel(), "<u4"),
        }
        self.mesh, self.node = {"primitives": [self.primitive]}, {"mesh": 0}
        self.tree |= {"meshes": [self.mesh], "nodes": [self.node], "scenes": [{"nodes": [0]}]}

    def view(self, values, kind="<f4", **keys):
        content = np.asarray(values, kind).tobytes()
        view = {"buffer": 0, "byteOffset": len(self.binary), "byteLength": len(content)}
        self.tree["bufferViews"].append(view | keys)
        self.binary += content + bytes(-len(content) % 4)
        return len(self.tree["bufferViews"]) - 1

    def accessor(self, values, kind="<f4", **keys):
        width = np.size(values) // len(values)
        accessor = {
            "bufferView": self.view(values, kind),
            "componentType": {"<f4": 5126, "<u4": 5125, "<i2": 5122, "<u1": 5121}[kind],
            "count": len(values),
            "type": {1: "SCALAR", 16: "MAT4"}.get(width, f"VEC{width}"),
        }
        self.tree["accessors"].append(accessor | keys)
        return len(self.tree["accessors"]) - 1

    def data(self, **keys):
        buffers = {"buffers": [{"byteLength": len(self.binary)}]}
        return samples.glb_of(self.tree | buffers | keys, self.binary)


def ply(form, vertices, rows, element="face", count=None, before="", after=""):
    """Each vertex has a colour first, and each row a flag before its list."""
    header = (
        f"ply\nformat {form} 1.0\ncomment end_header comes later\n{before}"
        f"element vertex {len(vertices)}\nproperty uchar red\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element {element} {len(rows) if count is None else count}\nproperty short flag\n"
        f"property list int int vertex_indices\n{after}end_header\n"
    )
    table = [("Bddd", (10, *row)) for row in vertices]
    table += [(f"h{len(row) + 1}i", (7, len(row), *row)) for row in rows]
    if form == "ascii":
        return (header + "".join(" ".join(map(str, row)) + "\n" for _, row in table)).encode()
    order = "<" if "little" in form else ">"
    return header.encode() + b"".join(struct.pack(order + kinds, *row) for kinds, row in table)
