"""C.3: the obligations of an electric vehicle and its ground assembly."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from geometry.outlines import outline_of
from geometry.records import Floats, Mask
from plans.eut_types.ev import REGION_NAMES, Ev, Parked, Region
from plans.obligations import spaces
from plans.obligations.floor import walked_over
from plans.obligations.model import Obligation, Proof, SarAssessment, SpacePlace
from plans.obligations.scope import AssessmentScope
from plans.obligations.waivers import inaccessible, region_left_out
from plans.rules.limb_zones import BODY_MM, REACHING_IN, SEATED, UNRELAXED
from probes.findings import warning
from probes.standard.frequency_range import emits_above_100_khz

_CLAUSES = {"under": "C.3.3", "around": "C.3.4", "cabin": "C.3.5"}
_PROCEDURES = {"under": "under-vehicle", "around": "around-vehicle", "cabin": "cabin"}
_KNOWN_SOURCES = warning(
    "C.3",
    "the vehicle is searched for the field of the ground assembly and the declared antennas. Any "
    "other source in it may be missed.",
    "vehicle-sources-declared",
)


def vehicle(scope: AssessmentScope, keys: Ev) -> Iterator[Obligation]:
    """The three regions in each way of parking, the ground assembly alone, and C.3.4's SAR."""
    for parked, variants in keys.charging(scope.eut, scope.configurations):
        for configuration in variants:
            one = replace(scope, configurations=[configuration], placement=parked.placement)
            yield from _regions(one, keys, parked)
    variants, placement = keys.searching(scope.eut, scope.configurations)
    alone = replace(scope, configurations=variants, placement=placement)
    subject = "the field of the ground assembly alone"
    if "ground-assembly" in keys.scanned_regions:
        yield from walked_over(alone, 0.0)
    elif reason := keys.inaccessible.get("ground-assembly"):
        proof = Proof.waived(inaccessible("the ground assembly alone", reason))
        yield scope.settled("ground-assembly", "C.3.2", subject, proof)
    else:
        proof = Proof.open(region_left_out("the ground assembly alone"))
        yield scope.settled("ground-assembly", "C.3.2", subject, proof)
    yield scope.settled("sources", "C.3", "any other source", Proof.waived(_KNOWN_SOURCES))
    if keys.sensor_mm:
        message = (
            f"a sensor must cut the power for a hand within {keys.sensor_mm[0]:g} × "
            f"{keys.sensor_mm[1]:g} mm about the ground assembly. {keys.sensor_validation.strip()}"
        )
        proof = Proof.waived(warning("C.3.3", message, "sensor-coverage"))
        yield scope.settled("sensor", "C.3.3", "the field within the sensor's coverage", proof)
    if "around" in keys.scanned_regions:
        yield SarAssessment(
            code="sar",
            clause="C.3.4",
            subject="the SAR-based ratio around the vehicle",
            where=scope.where,
            declared=emits_above_100_khz(scope.job.emissions),
        )


def _regions(scope: AssessmentScope, keys: Ev, parked: Parked) -> Iterator[SpacePlace]:
    (configuration,) = scope.configurations
    enclosure = scope.scene(configuration).enclosure
    frame, separation_mm = enclosure.frame, keys.separation_mm
    corners = keys.chassis_mm(scope.eut, parked.placement)
    chassis, pad = outline_of(corners), parked.pad.body.shape.moved(frame).bounds_mm
    cabin = keys.cabin_block(scope.eut).body.shape.moved(frame).bounds_mm
    under = np.column_stack([np.reshape(chassis.bounds, (2, 2)), [0, parked.clearance_mm]])
    under_mm, top_mm = keys.separation_under_mm(parked), max(BODY_MM, enclosure.bounds_mm[1, 2])

    def beneath(points_mm: Floats) -> Mask:
        in_pad = np.all((points_mm > pad[0] - [0, 0, 1]) & (points_mm < pad[1]), axis=1)
        return np.asarray(shapely.intersects_xy(chassis, points_mm[:, :2]) & ~in_pad)

    regions: dict[Region, dict[str, Any]] = {
        "under": {
            "separation_mm": under_mm,
            "points": partial(spaces.volume, enclosure, under, under_mm, beneath),
            "zones": REACHING_IN if keys.relaxes_under(parked) else UNRELAXED,
            "sensed": tuple(keys.sensed(scope.eut, parked)),
        },
        "around": {
            "separation_mm": separation_mm,
            "points": partial(
                spaces.upright_surface, enclosure, chassis.convex_hull, separation_mm, top_mm
            ),
        },
        "cabin": {
            "separation_mm": separation_mm,
            "points": partial(spaces.volume, enclosure, cabin, separation_mm),
            "zones": SEATED.above(cabin[0, 2]) if keys.relax else UNRELAXED,
        },
    }
    outlines = [antenna.outline(360) for antenna in scope.eut.keys_in(configuration).antennas]
    windings = frame.to_parent(np.vstack([np.empty((0, 3)), *outlines]))
    for region, space in regions.items():
        yield from replace(scope, part=REGION_NAMES[region]).for_each_field(
            SpacePlace,
            code="vehicle-region",
            clause=_CLAUSES[region],
            subject=f"the highest field {REGION_NAMES[region]}",
            procedure=_PROCEDURES[region],
            shape=(corners, keys.cabin, space["separation_mm"]),
            inaccessible=keys.inaccessible.get(region, ""),
            nearest_source=partial(_nearest_source, pad, windings),
            extrapolate=keys.extrapolate,
            **space,
        )


def _nearest_source(pad_mm: Floats, windings_mm: Floats, points_mm: Floats) -> Floats:
    """For each point, the nearest point of the ground assembly (2, 3) or of a winding (k, 3)."""
    nearest = np.clip(points_mm, *pad_mm)
    if len(windings_mm):
        apart_mm, rows = KDTree(windings_mm).query(points_mm)
        nearer = apart_mm < np.linalg.norm(nearest - points_mm, axis=1)
        nearest[nearer] = windings_mm[rows[nearer]]
    return np.asarray(nearest)
