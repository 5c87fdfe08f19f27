"""Files that use each feature of their format, with the results that follow from their numbers.

Most hold cubes of side 10, and so of area 600.
"""

import base64
import json
from dataclasses import dataclass

import numpy as np

from tests.geometry.io.writers import (
    CUBE,
    TOPLESS,
    Glb,
    bambu_project,
    block,
    group,
    mesh_xml,
    model,
    object_xml,
    package,
    ply,
    prusa_project,
    use,
)
from tests.geometry.samples import StepFile


@dataclass(frozen=True)
class Case:
    name: str
    data: bytes
    high: tuple = (10, 10, 10)
    area: float = 600
    low: tuple = (0, 0, 0)
    remark: str = ""
    lids: int = 0


ABOVE = block((0, 0, 20), (10, 10, 30))
QUARTER_TURN = [0, 0, np.sqrt(0.5), np.sqrt(0.5)]
SQUARE = [(0, 0, 0), (10, 0, 0), (10, 10, 0), (0, 10, 0)]
CORNERS = [*SQUARE, *((x, y, 10) for x, y, _ in SQUARE)]
QUADS = [[3, 2, 1, 0], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
PLY_FORMS = ("ascii", "binary_little_endian", "binary_big_endian")


def _3mf():
    def case(data, *expected, **keys):
        return Case("a.3mf", package(data) if isinstance(data, str) else data, *expected, **keys)

    first, two = use("item", 1), use("item", 1) + use("item", 2, z=20)
    inner = model(object_xml(1) + group(2, use("component", 1), use("component", 1, x=20)), "")
    path = 'p:path="/3D/Objects/B%20b.model"'
    main = model(
        group(1, use("component", 2, more=path), use("component", 2, y=20, more=path)),
        first + use("item", 1, z=20),
        'requiredextensions="p m"',
    )
    yield (
        "nested in another part",
        case(package(main, {"3D/objects/b b.model": inner}), (30,) * 3, 4800),
    )
    main = model("", use("item", 1, x=5, more=path))
    data = package(main, {"3D/Objects/B b.model": model(items="", more='unit="centimeter"')})
    yield "a part's own unit", case(data, (105, 100, 100), 60000, (5, 0, 0), "another unit")
    yield "root named otherwise", case(package(model(), root="parts/main.model"))
    turned = use("item", 2, linear="0 1 0 -1 0 0 0 0 1")
    data = model(object_xml(1) + group(2, use("component", 1, x=20)), turned)
    yield "turned after a shift", case(data, (0, 30, 10), low=(-10, 20, 0))
    data = model(items=use("item", 1, linear="-1 0 0 0 1 0 0 0 1"))
    yield "mirrored", case(data, (0, 10, 10), low=(-10, 0, 0))
    prefixed = model().replace("<", "<c:").replace("<c:/", "</c:").replace("xmlns=", "xmlns:c=")
    yield "prefixed, in UTF-16", case(package(prefixed.encode("utf-16")))
    extra = '<v:note/><!-- <triangles><triangle v1="0"/> -->'
    yield "a vendor's element and a comment", case(model(object_xml(1, mesh_xml(extra=extra))))
    yield "an object unbuilt", case(model(object_xml(1) + object_xml(2)), remark="no build item")
    data = model(object_xml(1) + object_xml(2, more='type="support"'), two)
    yield "a support", case(data, remark="supports")
    yield "unprinted", case(model(items=use("item", 1, more='printable="0"')), remark="kept")
    yield "an open solid", case(model(object_xml(1, mesh_xml(TOPLESS))), lids=1)
    yield "a surface", case(model(object_xml(1, mesh_xml(TOPLESS), 'type="surface"')), area=500)
    for kind in ("ParameterModifier", "SupportBlocker", "SupportEnforcer"):
        yield kind, case(prusa_project(kind, ABOVE), remark="modifier")
    yield "early modifier", case(prusa_project("1", ABOVE, "modifier"), remark="modifier")
    yield "ModelPart", case(prusa_project("ModelPart", ABOVE), (10, 10, 30), 1200)
    data = prusa_project("NegativeVolume", block((3, 3, 5), (7, 7, 30)))
    yield "a pocket", case(data, area=600 + 4 * 4 * 5, remark="cut out")
    for kind in ("modifier_part", "support_blocker", "support_enforcer"):
        yield kind, case(bambu_project(kind, (0, 0, 20)), remark="modifier")
    for number in (1, 2):
        data = bambu_project("negative_part", (0, 0, 4), number)
        yield f"negative_part {number}", case(data, (10, 10, 4), 360, remark="cut out")
    for label, setting in {
        "Cura": '<metadatagroup><metadata name="cura:infill_mesh">True</metadata></metadatagroup>',
        "early Cura": '<settings><setting key="anti_overhang_mesh">True</setting></settings>',
    }.items():
        objects = object_xml(1, setting.replace("True", "False") + mesh_xml())
        yield label, case(model(objects + object_xml(2, setting + mesh_xml()), two), remark="modif")
    extra = '<slic3r:volumes><slic3r:volume ts="12" te="23" modifier="1"/></slic3r:volumes>'
    yield "Slic3r", case(model(object_xml(1, mesh_xml(CUBE, ABOVE, extra=extra))), remark="modif")


def _glb():
    def case(data, *expected, **keys):
        return Case("a.glb", data, *expected, **keys)

    for label, mode, order in (("strip", 5, [0, 1, 3, 2]), ("fan", 6, [0, 1, 2, 3])):
        file = Glb()
        file.mesh["primitives"] = [
            {
                "mode": mode,
                "attributes": {"POSITION": file.accessor(np.take(CORNERS, quad, 0)[order])},
            }
            for quad in QUADS
        ]
        yield label, case(file.data())
    file = Glb()
    far = {"POSITION": file.accessor([(0, 0, 90), (0, 0, 99)])}
    file.mesh["primitives"] += [{"mode": mode, "attributes": far} for mode in range(4)]
    yield "lines and points", case(file.data(), remark="lines or points (4)")
    top = np.flatnonzero(CUBE.vertices[:, 2] > 0)
    file = Glb()
    file.tree["accessors"][0]["sparse"] = {
        "count": 4,
        "indices": {"bufferView": file.view(top, "<u1"), "componentType": 5121},
        "values": {"bufferView": file.view(CUBE.vertices[top] * [1, 1, 3])},
    }
    yield "sparse", case(file.data(), (10, 10, 30), 1400)
    file = Glb()
    file.primitive["targets"] = [{"POSITION": file.accessor(CUBE.vertices * [0, 0, 4])}]
    file.mesh["weights"], file.node["weights"] = [1], [0.5]
    yield "morphed", case(file.data(), (10, 10, 30), 1400, remark="default pose")
    file = Glb()
    file.primitive["attributes"] |= {
        "JOINTS_0": file.accessor([[int(z > 0), 0, 0, 0] for z in CUBE.vertices[:, 2]], "<u1"),
        "WEIGHTS_0": file.accessor([[255, 0, 0, 0]] * 8, "<u1", normalized=True),
    }
    file.node |= {"skin": 0, "translation": [500, 0, 0]}
    file.tree["nodes"] += [{"children": [2], "translation": [0, 0, 5]}, {"translation": [0, 0, 20]}]
    inverse = file.accessor([[1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, -5, 1]] * 2)
    skins = [{"joints": [1, 2], "inverseBindMatrices": inverse}]
    data = file.data(skins=skins, scenes=[{"nodes": [0, 1]}])
    yield "skinned", case(data, (10, 10, 30), 1400, remark="default pose")
    file = Glb()
    view = file.view(np.pad(CUBE.vertices / 10 * -32767, ((0, 0), (1, 0))), "<i2", byteStride=8)
    file.tree["accessors"][0] |= {"bufferView": view, "byteOffset": 2, "componentType": 5122}
    file.tree["accessors"][0]["normalized"], file.node["scale"] = True, [-10, -10, -10]
    file.primitive["indices"] = file.accessor(CUBE.faces[:, ::-1].ravel(), "<u1")
    required = ["KHR_mesh_quantization", "KHR_texture_transform", "KHR_materials_unlit"]
    yield "quantized, interleaved and mirrored", case(file.data(extensionsRequired=required))
    file = Glb()
    file.node["matrix"] = [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 20, 0, 0, 1]
    file.tree["nodes"].append({"children": [0], "rotation": QUARTER_TURN, "scale": [2, 1, 1]})
    yield "nested", case(file.data(scenes=[{"nodes": [1]}]), (0, 60, 10), 1000, (-10, 40, 0))
    file = Glb()
    attributes = {
        "TRANSLATION": file.accessor([(0, 0, 0), (0, 0, 20)]),
        "ROTATION": file.accessor([[0, 0, 0, 1], QUARTER_TURN]),
        "SCALE": file.accessor([(1, 1, 1), (2, 1, 1)]),
    }
    file.node["extensions"] = {"EXT_mesh_gpu_instancing": {"attributes": attributes}}
    file.node["translation"] = [10, 0, 0]
    yield "instanced", case(file.data(), (20, 20, 30), 1600)
    file = Glb()
    file.tree["nodes"].append({"mesh": 0, "translation": [0, 0, 20]})
    data = file.data(scene=1, scenes=[{"nodes": [1]}, {"nodes": [0]}])
    yield "two scenes", case(data, remark="default scene (1)")
    yield "no scene", case(file.data(scenes=[]), (10, 10, 30), 1200)
    file.tree["nodes"][1]["extensions"] = {"KHR_node_visibility": {"visible": False}}
    yield "hidden", case(file.data(scenes=[{"nodes": [0, 1]}]), remark="hidden")
    file = Glb()
    file.primitive["extensions"] = {"KHR_draco_mesh_compression": {"bufferView": 0}}
    data = file.data(extensionsUsed=["KHR_draco_mesh_compression", "VENDOR_notes"])
    yield "compressed, with a plain copy", case(data)
    file.tree["accessors"][0] |= {"min": [0, 0, 0], "max": [10, 10, 40]}
    yield "other bounds declared", case(file.data(), remark="bounds")
    file = Glb()
    uri = "data:application/octet-stream;base64," + base64.b64encode(file.binary).decode()
    yield "embedded", Case("a.gltf", json.dumps(file.tree | {"buffers": [{"uri": uri}]}).encode())


def _ply():
    strips = [[4, 0, 5, 1, 6, 2, 7, 3, 4, 0, -1, 0, 3, 1, 2, -1], [4, 5, 7, 6]]
    unused = "element edge 0\nproperty int vertex1\n"
    for form in PLY_FORMS:
        yield f"{form} quads", Case("a.ply", ply(form, CORNERS, QUADS, before=unused))
        mixed = [[3, 2, 1], *QUADS[1:], [3, 1, 0]]
        yield f"{form} mixed", Case("a.ply", ply(form, CORNERS, mixed))
        yield f"{form} strips", Case("a.ply", ply(form, CORNERS, strips, "tristrips"))
    data = ply("ascii", CORNERS, QUADS, after="element edge 1\nproperty int a\nproperty int b\n")
    yield "edges", Case("a.ply", data + b"0 1\n", remark='rows of "edge"')
    head, body = ply(PLY_FORMS[1], CORNERS, QUADS).split(b"end_header\n")
    yield "Windows header", Case("a.ply", (head + b"end_header\n").replace(b"\n", b"\r\n") + body)


def _step():
    file = StepFile()
    file.product([file.solid(CUBE), file.solid(ABOVE)])
    yield "two solids", Case("a.step", file.data(), (10, 10, 30), 1200)
    file = StepFile()
    cube = file.product([file.solid(CUBE)])
    pair = file.assembly((cube, (0, 0, 0)), (cube, (20, 0, 0)))
    small = file.product([file.solid(block((0, 0, 0), (1, 1, 1)))], ".CENTI.")
    file.assembly((pair, (0, 0, 0)), (pair, (0, 20, 0)), (small, (0, 0, 20)))
    yield "nested, in two units", Case("a.step", file.data(), (30, 30, 30), 3000)
    file = StepFile()
    shape = file.representation([file.solid(CUBE)])
    source = file.add(f"REPRESENTATION_MAP({file.origin},{shape})")
    items = [file.add(f"MAPPED_ITEM('',{source},{file.place((0, 0, z))})") for z in (0, 20)]
    file.product(items, kind="SHAPE_REPRESENTATION")
    yield "mapped items", Case("a.step", file.data(), (10, 10, 30), 1200)
    file = StepFile()
    _, empty = file.product([], kind="SHAPE_REPRESENTATION")
    shape = file.representation([file.solid(CUBE)])
    file.add(f"SHAPE_REPRESENTATION_RELATIONSHIP('','',{empty},{shape})")
    yield "linked representation", Case("a.step", file.data())
    file = StepFile()
    file.product([file.solid(TOPLESS)])
    yield "a closed shell that is not", Case("a.step", file.data(), lids=1)
    file = StepFile()
    sheet = file.add(f"SHELL_BASED_SURFACE_MODEL('',({file.shell(TOPLESS, 'OPEN_SHELL')}))")
    file.product([sheet], kind="MANIFOLD_SURFACE_SHAPE_REPRESENTATION")
    yield "an open shell", Case("a.step", file.data(), area=500)


CASES = {
    f"{case.name[2:]}: {label}": case
    for cases in (_3mf, _glb, _ply, _step)
    for label, case in cases()
}
