"""The highest field at each distance from an enclosure, against geometry worked out by hand."""

import numpy as np
import pytest

from geometry.enclosure import Enclosure
from geometry.frames import Frame
from geometry.shapes import Shape, box, joined
from scanner.exposure.extrapolation.falloff import upper_ends
from scanner.exposure.extrapolation.surface import EvaluationSurface
from tests.scanner.exposure.induced.references import ExactField


@pytest.mark.parametrize("mm", [2.0, 4.0, 8.0])
def test_the_highest_field_is_found_in_the_corner_under_an_overhanging_phone(mm):
    pad, phone = box([56, 56, 6]), box([120, 150, 8])
    shape = joined([pad, Shape(phone.vertices_mm + np.array([0, 0, 6]), phone.faces)])
    surface = EvaluationSurface(Enclosure(shape, Frame()), 0.0)
    source_mm = np.array([0, -10, 12])

    def field(points_mm):
        apart_mm = points_mm - source_mm
        return apart_mm / np.linalg.norm(apart_mm, axis=1, keepdims=True) ** 4

    # The corner lies that far under the phone, and that far from the pad's front or its lower edge.
    z = 6 - mm
    corner_mm = np.array([[0, -28 - np.sqrt(mm**2 - min(z, 0) ** 2), z]])
    ((found,),) = upper_ends(ExactField(field), surface, ["front"], np.array([mm]))
    assert found == pytest.approx(np.linalg.norm(field(corner_mm)), rel=0.02)
