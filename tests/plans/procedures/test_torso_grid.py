import numpy as np
import pytest

from plans.rules import averaging_grids as grids
from tests.plans.procedures.rehearsal import WHY, job_of, refusal, rehearse

GRID = {
    "procedure": "torso-grid",
    "separation_mm": 100,
    "fields": ["H"],
    "average": True,
    "rationale": WHY,
}


def panel(size_mm, centre_z_mm=None, support="none", position_z_mm=500):
    """40 mm thick, and 20 mm larger all round than its antenna, which faces the front."""
    width, height = np.broadcast_to(size_mm, 2).tolist()
    centre_z_mm = centre_z_mm or height / 2 + 20
    return {
        "box_mm": [width + 40, 40, centre_z_mm + height / 2 + 20],
        "support": support,
        "position_mm": [0, 0, 0 if support == "floor" else position_z_mm],
        "antennas": [{"size_mm": size_mm, "centre_mm": [0, 0, centre_z_mm], "normal": [0, -1, 0]}],
    }


def hill(x_mm, z_mm, wide_mm=200.0):
    """100 A/m at one spot, over 60 A/m everywhere."""
    return lambda at: 60 + 40 / (1 + ((at[:, 0] - x_mm) ** 2 + (at[:, 2] - z_mm) ** 2) / wide_mm**2)


def grid_of(eut, field, **keys):
    scan = rehearse(job_of(eut, GRID | keys), field)
    return scan, scan.positions("average")


def bounds(points):
    """[[left, right], [bottom, top]]."""
    return np.array([points.min(axis=0), points.max(axis=0)]).T[[0, 2]]


def test_nine_points_match_the_antenna_and_the_ninth_is_at_the_maximum():
    field = hill(40, 760)
    scan, points = grid_of(panel([200, 400]), field)
    outer = [[x, -120, z] for x in (-100, 0, 100) for z in (520, 720, 920) if (x, z) != (0, 720)]
    assert np.array(sorted(points[:8].round(1).tolist())) == pytest.approx(np.array(outer))
    assert points[8] == pytest.approx([40, -120, 760], abs=8)
    (result,) = scan.results
    by_hand = (field(np.array(outer, dtype=float)).sum() + 100) / 9
    assert (result.method, result.ratio) == ("averaged", pytest.approx(by_hand / 90, rel=0.002))


def test_the_ninth_point_is_the_centre_if_the_maximum_is_on_the_perimeter():
    _, points = grid_of(panel([200, 400]), hill(100, 800))
    assert points[8] == pytest.approx([0, -120, 720], abs=0.01)


@pytest.mark.parametrize(
    ("size_mm", "count"), [(35.9, 5), (36, 9), ([35.9, 35.9], 5), ([35.9, 36], 9), ([36, 20], 9)]
)
def test_five_points_only_if_both_dimensions_are_under_three_probes(size_mm, count):
    """3 · D_p = 36 mm."""
    _, points = grid_of(panel(size_mm), hill(8, 540, 60), separation_mm=40)
    assert len(points) == count
    if count == 5:
        assert points[4] == pytest.approx(points[:4].mean(axis=0))


@pytest.mark.parametrize(
    ("size_mm", "expected"),
    [([299, 599], [299, 599]), ([301, 599], [300, 599]), ([299, 603], [299, 600])],
)
def test_the_grid_is_at_most_30_by_60_cm(size_mm, expected):
    _, points = grid_of(panel(size_mm), hill(0, 800), separation_mm=200)
    assert np.ptp(bounds(points), axis=1) == pytest.approx(expected)


def test_on_a_large_antenna_the_corners_are_highest():
    """A ring of field, whose radius is half the grid's diagonal, lies away from a taller spike."""

    def field(at):
        radius = np.hypot(at[:, 0] - 120, at[:, 2] - 1150)
        ring = 30 * np.exp(-(((radius - np.hypot(150, 300)) / 150) ** 2))
        return 50 + ring + 45 * np.exp(-((at[:, 0] + 380) ** 2 + (at[:, 2] - 560) ** 2) / 100**2)

    scan, points = grid_of(panel([800, 1100]), field)
    assert bounds(points) == pytest.approx(np.array([[-30, 270], [850, 1450]]), abs=25)
    assert field(points[:4]).mean() == pytest.approx(80, rel=0.012)
    assert scan.results[0].maximum == pytest.approx(95, rel=0.02)


@pytest.mark.parametrize(("x_mm", "across"), [(170, [-130, 170]), (-190, [-190, 110])])
def test_a_tall_pedestal_has_its_grid_at_85_cm_with_an_edge_at_the_maximum(x_mm, across):
    _, points = grid_of(panel([400, 1451], 900, "floor"), hill(x_mm, 1560), separation_mm=200)
    assert bounds(points)[0] == pytest.approx(across, abs=12)
    assert bounds(points)[1] == pytest.approx([850, 1450], abs=0.01)
    assert points[8, [0, 2]] == pytest.approx(bounds(points).mean(axis=1))


def test_of_two_grids_beside_the_maximum_the_higher_is_taken():
    def field(at):
        return hill(0, 1100)(at) + 12 * np.tanh((at[:, 0] / 300) ** 3)

    _, points = grid_of(panel([800, 1500], 850, "floor"), field, separation_mm=200)
    assert bounds(points)[0] == pytest.approx([0, 300], abs=15)


@pytest.mark.parametrize(("x_mm", "overhangs"), [(60, True), (140, False)])
def test_a_grid_that_must_overhang_the_antenna_says_so(x_mm, overhangs):
    scan, _ = grid_of(panel([400, 1500], 850, "floor"), hill(x_mm, 1100), separation_mm=200)
    assert ("beyond the antenna" in scan.said("D.1.1")) is overhangs


@pytest.mark.parametrize("size_mm", [[400, 1450], [300, 1451]])
def test_up_to_145_by_30_cm_the_grid_goes_where_its_corners_are_highest(size_mm):
    _, points = grid_of(panel(size_mm, 900, "floor"), lambda at: 50 + at[:, 2] / 50)
    assert bounds(points)[1, 1] == pytest.approx(900 + size_mm[1] / 2, abs=1)


@pytest.mark.parametrize(
    ("centre_z_mm", "heights"), [(1060, [860, 1260]), (1040, [850, 1240]), (660, [850, 860])]
)
def test_on_the_floor_the_grid_stays_above_85_cm_and_within_the_antenna(centre_z_mm, heights):
    eut = panel([200, 400], centre_z_mm, "floor")
    _, points = grid_of(eut, hill(0, centre_z_mm), separation_mm=200)
    assert bounds(points) == pytest.approx(np.array([[-100, 100], heights]), abs=0.01)


def test_an_antenna_under_85_cm_is_not_averaged():
    scan, points = grid_of(panel([200, 400], 650, "floor"), hill(0, 650), separation_mm=200)
    assert not len(points)
    assert scan.results[0].method == "measured"
    assert "85 cm" in scan.said("D.1.1")


def test_a_maximum_below_the_grid_still_decides_whether_to_average():
    def field(at):
        return 20 + 80 * np.exp(-(at[:, 0] ** 2 + (at[:, 2] - 400) ** 2) / 200**2)

    scan, _ = grid_of(panel([400, 1500], 850, "floor"), field, separation_mm=200)
    assert (scan.results[0].method, scan.results[0].value) == (
        "measured",
        pytest.approx(100, rel=0.012),
    )


def test_the_grid_can_be_behind_the_antenna():
    _, points = grid_of(panel([200, 400]), hill(0, 720), side="back")
    assert points[:, 1] == pytest.approx(120, abs=0.01)


def test_the_grid_keeps_its_separation_from_what_sticks_out():
    knob = {"name": "knob", "additions": [{"box_mm": [40, 30, 40], "position_mm": [0, -35, 200]}]}
    scan = rehearse(job_of(panel([200, 400]), GRID, configurations=[knob]), hill(0, 720))
    assert scan.positions("average")[:, 1] == pytest.approx(-150, abs=0.01)


def test_without_averaging_only_the_maximum_is_read():
    scan, points = grid_of(panel([200, 400]), hill(0, 720), average=False)
    assert not len(points)
    assert scan.results[0].value == pytest.approx(100, rel=0.012)


@pytest.mark.parametrize(
    ("eut", "keys", "words"),
    [
        (panel(200) | {"antennas": []}, {}, "Declare it"),
        (panel(200), {"antenna": "other"}, 'one of "antenna"'),
        (panel(200), {"side": "left"}, '"front" or "back"'),
        (panel(200), {"fields": ["E"]}, "vertical-line"),
    ],
)
def test_a_grid_that_cannot_be_laid_out_is_refused(eut, keys, words):
    assert words in refusal(eut, GRID | keys)["B.3"]


def test_the_grid_keeps_the_stand_off():
    assert "5.3.6.1" in refusal(panel(200), GRID | {"separation_mm": 20})


@pytest.mark.parametrize(
    ("size_mm", "tall"), [([301, 1451], True), ([300, 1451], False), ([301, 1450], False)]
)
def test_tall_and_wide(size_mm, tall):
    assert grids.is_tall_and_wide(np.array(size_mm)) is tall


@pytest.mark.parametrize("depth_mm", [30, 250])
def test_an_antenna_behind_another_still_has_its_grid(depth_mm):
    eut = panel([200, 400]) | {"box_mm": [240, 300, 440]}
    (antenna,) = eut["antennas"]
    eut["antennas"] = [
        antenna | {"name": name, "centre_mm": [0, y_mm, 220]}
        for name, y_mm in (("near", -130), ("far", depth_mm - 130))
    ]
    _, points = grid_of(eut, hill(0, 720), antenna="far")
    assert points[:, 1] == pytest.approx([-250] * 9, abs=0.01)


def test_under_a_lintel_the_grid_stays_before_its_own_antenna():
    lintel = {"box_mm": [240, 900, 40], "position_mm": [0, -430, 480]}
    job = job_of(panel([200, 400]), GRID, configurations=[{"name": "a", "additions": [lintel]}])
    points = rehearse(job, hill(0, 720)).positions("average")
    assert points[:, 1] == pytest.approx([-120] * 9, abs=0.01)
