import io
import itertools
import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from matplotlib.text import Text
from PIL import Image

from geometry.frames import Frame, aperture_axes
from geometry.shapes import Shape, box
from plans.domains.candidates import CandidatePoints
from plans.domains.lattices import block, joined, lattice_of
from plans.domains.sampled import SampledDomain
from scanner.config.loading import load_job
from scanner.control.operator import Operator
from scanner.exposure.evaluate import evaluate
from scanner.preflight.dry_run import dry_run
from scanner.report import pictures
from scanner.report.pictures import cutting, heat, style
from scanner.report.pictures.drawings import DrawingBuilder
from scanner.report.pictures.index import ViewIndex
from scanner.report.pictures.layers import Solid
from scanner.report.pictures.raster import Camera, render
from scanner.report.view import dry_run_view, run_view
from scanner.runs import start_run
from tests.browser import open_page

NAME = r"Chargé à $\frac$ <b>充</b></script><script>throw 1</script>"
DUCT = "_<i>$x$</i></script>"
PAD = f"""
[eut]
name = '{NAME}'
box_mm = [80, 60, 20]
antennas = [{{ size_mm = 40, centre_mm = [0, 0, 10] }}]

[[obstacles]]
name = '{DUCT}'
box_mm = [20, 30, 60]
position_mm = [-70, 0, 800]

[[assessments]]
name = "sides"
procedure = "surface"
separation_mm = 30
sides = ["top", "front", "left"]
exclude = [{{ box_mm = [40, 40, 80], position_mm = [50, 40, 800], rationale = "A cover." }}]

[[simulation.coils]]
centre_mm = [0, 0, 10]
size_mm = 40
turns = 90
current_a = 1
frequency_hz = 127700
"""
RADIALS = """
[eut]
name = "Mat"
box_mm = [200, 200, 20]
support = "floor"

[[configurations]]
name = "low"
simulation.coils = [{ centre_mm = [0, 0, 10], size_mm = 150, current_a = 9, frequency_hz = 1e5 }]

[[configurations]]
name = "high"
simulation.coils = [{ centre_mm = [0, 0, 10], size_mm = 150, current_a = 90, frequency_hz = 1e5 }]

[[assessments]]
name = "around"
procedure = "radials"
separation_mm = 400
height_mm = 1000
fields = ["H"]
relax = true
rationale = "People stand beside it."
"""
# On the axis of a loop, H = N·I·a² / 2(a² + z²)^1.5. Here a = 20 mm, and z = 10 + 30 mm.
TOP_A_M = 90 * 0.02**2 / (2 * (0.02**2 + 0.04**2) ** 1.5)


def views_of(job, folder):
    (folder / "job.toml").write_text(job, encoding="utf-8")
    inputs = load_job(folder / "job.toml")
    scan = start_run(inputs, folder / "run", Operator(), pictures=False)
    return dry_run_view(dry_run(inputs)), run_view(scan)


@pytest.fixture(scope="module")
def pad(tmp_path_factory):
    return views_of(PAD, tmp_path_factory.mktemp("pad"))


@pytest.fixture(scope="module")
def radials(tmp_path_factory):
    return views_of(RADIALS, tmp_path_factory.mktemp("radials"))


@pytest.fixture
def words(monkeypatch):
    """All that is written on the test's figures, none of which may be cut off or overlap."""
    written, boxes, draw, to_png = [], [], Text.draw, style.to_png

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            written.append(text.get_text().replace(r"\$", "$"))
            if text.get_rotation() % 90 == 0:
                boxes.append((text.get_text(), text.get_window_extent(renderer).padded(-1)))

    def checking(figure, simulated):
        boxes.clear()
        picture = to_png(figure, simulated)
        for said, extent in boxes:
            assert figure.bbox.contains(*extent.min), said
            assert figure.bbox.contains(*extent.max), said
        for (first, one), (second, other) in itertools.combinations(boxes, 2):
            assert not one.overlaps(other), (first, second)
        return picture

    monkeypatch.setattr(Text, "draw", noting)
    monkeypatch.setattr(style, "to_png", checking)
    return written


def plan_of(view):
    contents = ViewIndex(view)
    return DrawingBuilder(contents).plan(contents.layouts()[0])


def worst_map_of(view):
    contents = ViewIndex(view)
    return DrawingBuilder(contents).heat_map(contents.worst_maps()[0])


def labelled(drawing, label):
    (layer,) = [each for each in drawing.layers if each.label == label]
    return layer


def with_points(view, points):
    return replace(view, points=points, exposure=evaluate(points, "uncontrolled"))


def test_the_plan_names_all_that_it_shows(pad, words):
    pictures.png(pad[0])
    shown = {"enclosure", "table", "declared antenna", "top", "front", "left", "path", "target"}
    assert shown | {"out of reach", "excluded", "x (mm)", "z (mm)", "SIMULATED", DUCT} <= set(words)
    assert f"{NAME.replace('充', '□')}: dry run" in words


def test_the_scan_gives_the_verdict_and_each_maximum(pad, words):
    pictures.png(replace(pad[1], simulated=False))
    assert any(
        each.endswith(f"exceeded, total exposure ratio {TOP_A_M / 90:.2f}") for each in words
    )
    assert f"top\n{TOP_A_M:.0f} A/m, ratio {TOP_A_M / 90:.2f}" in words
    notes = [re.fullmatch(r"(\w+)\n\S+ (./m), ratio \S+", each) for each in words]
    assert {each.groups() for each in notes if each} == set(
        itertools.product(["top", "front", "left"], ["A/m", "V/m"])
    )
    assert {"H (A/m)", "E (V/m)", "limit 90", "limit 83"} <= set(words)
    assert "SIMULATED" not in words


def test_the_briefs_pictures_are_a_page_wide(pad, words):
    made = pictures.setup_pngs(pad[1]) + pictures.heat_map_pngs(pad[1], "sides")
    assert [caption.split(":")[0] for caption, _ in made] == [
        "The set-up alone.",
        "E and H",
        "H",
        "E",
    ]
    for _, picture in made:
        image = Image.open(io.BytesIO(picture))
        assert image.width / image.info["dpi"][0] * 2.54 == pytest.approx(16, abs=0.05)
    assert words.count("SIMULATED") == 4
    assert sum(each.startswith("front\n") for each in words) == 2
    assert pictures.heat_map_pngs(pad[1], "another") == []


def test_regions_end_where_they_really_do(pad):
    drawing = plan_of(pad[0])
    top = labelled(drawing, "top").shape.bounds_mm
    # The top ends 45° round the rounded edge.
    assert top[0, 1] == pytest.approx(-30 - 30 * math.sin(math.pi / 4), abs=1)
    excluded = labelled(drawing, "excluded").shape.vertices_mm
    assert excluded[excluded[:, 2] > 849.9, :2].min(axis=0) == pytest.approx([30, 20], abs=1)
    assert labelled(drawing, "out of reach").shape.bounds_mm[1, 0] < -40
    assert np.ptp(drawing.bounds_mm, axis=0).max() < 250  # of a table 1,500 mm wide


def test_the_heat_map_follows_the_field_and_marks_the_limit(pad):
    magpylib = pytest.importorskip("magpylib")
    loop = magpylib.current.Circle(current=90, diameter=0.04, position=(0, 0, 0.81))
    drawing = worst_map_of(pad[1])
    (surface,) = [each for each in drawing.layers if each.colour is None]
    true = np.linalg.norm(loop.getH(surface.shape.vertices_mm / 1000), axis=1)
    assert np.percentile(np.abs(20 * np.log10(surface.values / true)), 90) < 1
    line = labelled(drawing, "at the limit").segments_mm[:, 0]
    assert np.median(np.linalg.norm(loop.getH(line / 1000), axis=1)) == pytest.approx(90, rel=0.1)


def test_a_side_that_was_not_read_gets_no_colour(pad):
    drawing = worst_map_of(with_points(pad[1], [it for it in pad[1].points if it.side != "front"]))
    (surface,) = [each for each in drawing.layers if each.colour is None]
    unread = labelled(drawing, "no reading")
    coloured_mm, unread_mm = (
        np.linalg.norm(each.shape.vertices_mm - [10, -60, 800], axis=1).min()
        for each in (surface, unread)
    )
    assert unread_mm < 8 < 20 < coloured_mm


@pytest.mark.parametrize("count", [0, 50])
def test_a_scan_without_a_field_or_a_path_is_drawn(pad, words, count):
    zeros = [replace(each, value=0.0) for each in pad[1].points[:count]]
    view = replace(with_points(pad[1], zeros), trajectories=[])
    pictures.png(view)
    assert "no reading" in words
    assert "incomplete" in pictures.html(view)


def test_radials_are_coloured_by_zone(radials, words):
    drawing = plan_of(radials[0])
    lines = next(each for each in drawing.layers if each.label == "leg zone (×1.5)")
    legs = lines.segments_mm.reshape(-1, 3)
    bearings = np.degrees(np.arctan2(legs[:, 1], legs[:, 0])).round(1) % 360
    assert np.unique(bearings) == pytest.approx(22.5 * np.arange(16))
    assert legs[:, 2].max() == pytest.approx(850, abs=50)
    pictures.png(radials[0])
    assert {"planned layout", "head and torso zone (×1)", "floor"} <= set(words)


def test_the_worst_configuration_is_drawn_and_the_page_has_all(radials, words):
    pictures.png(radials[1])
    assert [each for each in words if each.startswith("H: ")] == [
        "H: around, high",
        "H: around, between the radials, high",
    ]
    assert "limit 90, limit 135 (×1.5)" in words
    options = re.findall("<option>(H: .*?)</option>", pictures.html(radials[1]))
    assert [set(options[:2]), set(options[2:])] == [
        {f"H: around, {part}{configuration}; probe h" for part in ("", "between the radials, ")}
        for configuration in ("high", "low")
    ]


def test_what_is_nearer_hides_what_is_further():
    """Two bars cross, and no order of whole triangles could draw them."""
    turned = Frame(rotation=trimesh.transformations.rotation_matrix(0.5, [0, 0, 1])[:3, :3])
    red = Solid("", "red", box([100, 1, 20]))
    blue = Solid("", "blue", box([100, 1, 20]).moved(turned))
    camera = Camera(aperture_axes([0, -1, 0]), np.array([[-50.0, 0], [50, 20]]), 1.0)
    for solids in ([red, blue], [blue, red]):
        rendering = render(solids, camera, None)
        left, right = np.array(rendering.image)[10, [25, 75]]
        assert (left.argmax(), right.argmax()) == (2, 0)
    points = np.array([[25.0, -5, 10], [25, -0.5, 10], [25, 6, 10]])
    assert rendering.opacity(points, 0.0).tolist() == [1, 1, 0]


def test_a_thinned_mesh_keeps_its_shape():
    sphere = trimesh.creation.icosphere(5, radius=50)
    faces = cutting.thinned(Shape(sphere.vertices, sphere.faces), 2000)
    assert 500 < len(faces) <= 2000
    area = Shape(sphere.vertices, faces).face_areas_mm2().sum()
    assert area == pytest.approx(4 * math.pi * 50**2, rel=0.05)


def test_a_volumes_skin_ends_halfway_to_the_next_row():
    points = np.array(list(itertools.product([0.0, 10, 30], [0, 5], [0, 100, 200, 400])))
    skin = cutting.skin(points, (points[:, 2] > 150) & (points[:, 0] < 20))
    assert skin.bounds_mm == pytest.approx(np.array([[0, 0, 150], [20, 5, 400]]))


def test_a_piece_in_front_of_the_maximum_is_left_out():
    sheets = [lattice_of(block([0.0, 10, 20], [y], [0.0, 10])) for y in (-100.0, 0.0, 100.0)]

    def facing_front(points):
        ones = np.ones(len(points))
        return CandidatePoints(
            points, np.outer(ones, [0, -1, 0]), ones.astype(str), ones, 20 * ones, 0 * ones
        )

    domain = SampledDomain(2, joined(sheets), facing_front)
    kept = cutting.uncovered(domain, np.ones(18, dtype=bool), np.array([10.0, 0, 5]))
    assert set(domain.lattice.points_mm[kept, 1]) == {0, 100}


def test_lines_are_cut_at_the_bounds():
    segments = np.array([[[-5, 1, 1], [5, 1, 1]], [[1, 1, 3], [2, 2, 3]]], dtype=float)
    kept = cutting.clipped(segments, np.array([[0.0, 0, 0], [2, 2, 2]]))
    assert kept == pytest.approx(np.array([[[0, 1, 1], [2, 1, 1]]]), abs=1e-5)


def test_interpolation_invents_no_peak():
    generator = np.random.default_rng(0)
    known, values = generator.uniform(0, 100, (200, 3)), generator.uniform(0, 1, 200)
    between = heat.interpolated(known, values, generator.uniform(-50, 150, (2000, 3)), 0.1)
    assert values.min() <= between.min() < between.max() <= values.max()
    assert heat.interpolated(known, values, known, 0.1) == pytest.approx(values, abs=0.02)


# Pixels are counted by their colour, since a canvas without WebGL stays blank and says nothing.
HELPERS = """
await ready;
console.error("a control");
const frame = () => new Promise(requestAnimationFrame);
const texts = name => [...plot.querySelectorAll(name)].map(each => each.textContent);
async function pixels(wanted) {
  await frame();
  scene().glplot.redraw(); // a frame can be read back only until it is shown
  const { canvas } = scene().glplot, { width, height } = canvas;
  const copy = new OffscreenCanvas(width, height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, width, height), found = [];
  for (let n = 0; n < data.length; n += 4) {
    if (data[n + 3] > 200 && wanted(data[n], data[n + 1], data[n + 2])) found.push(n / 4);
  }
  return found;
}
"""


def opened(view, folder, script):
    (folder / "page.html").write_text(pictures.html(view), encoding="utf-8")
    page = open_page(folder / "page.html", HELPERS + script)
    assert (page.errors, page.fetched) == (["a control"], [])
    return page


@pytest.mark.slow
def test_the_plans_page_plays_the_probe(pad, tmp_path):
    view = replace(pad[0], trajectories=pad[0].trajectories[:1])
    rows = view.trajectories[0].rows
    row = rows[len(rows) // 2]
    script = f"""
    const probe = () => pixels((r, g, b) => r > 150 && b < 25 && g > 0.62 * r && g < 0.75 * r);
    const before = await probe();
    play.click();
    while (Number(slider.value) < 1) await frame();
    play.click();
    const played = await probe();
    slider.value = {json.dumps(row[0] - rows[0, 0])};
    slider.dispatchEvent(new Event("input"));
    const {{ x, y, z }} = plot.data.at(-1);
    return {{
      before, played, ends: [0, x.length - 1].map(n => [x[n], y[n], z[n]]),
      title: document.querySelector("h1").textContent, legend: texts(".legendtext"),
    }};
    """
    page = opened(view, tmp_path, script)
    seen = page.result
    assert len(seen["played"]) > 50
    assert seen["played"] != seen["before"]
    # The simulated probe's tip has a radius of 8 mm, and its shaft is 300 mm long.
    assert seen["ends"] == pytest.approx(row[1:4] + np.outer([-8, 300], row[4:]), abs=0.1)
    assert seen["title"] == f"{NAME}: dry run"
    assert {DUCT, "out of reach", "probe"} <= set(seen["legend"])
    assert ">SIMULATED</strong>" in page.dom


@pytest.mark.slow
def test_the_scans_page_draws_each_field(pad, tmp_path):
    script = """
    const yellow = (await pixels((r, g, b) => r > 200 && g > 215 && b < 60)).length;
    const first = texts(".annotation-text");
    chooser.selectedIndex = 1;
    await chooser.onchange();
    return { yellow, first, second: texts(".annotation-text") };
    """
    seen = opened(pad[1], tmp_path, script).result
    assert seen["yellow"] > 100
    assert f"top{TOP_A_M:.0f} A/m, ratio {TOP_A_M / 90:.2f}" in seen["first"]
    assert ["V/m" in each for each in seen["second"]] == [True] * 3
