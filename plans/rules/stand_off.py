"""The standard's rules for where a probe may measure (5.3.1, 5.3.6)."""

from dataclasses import dataclass

import numpy as np

from geometry.bodies import Body, distance_to
from geometry.enclosure import Enclosure
from geometry.records import Floats, Mask
from geometry.scene import Scene
from plans.model.eut import EutKeys
from plans.model.task_info import Waiver
from probes.findings import Finding, error
from probes.spec import ProbeSpec

AT_SEPARATION_MM = 0.1
"""5.3.1: with the stage's tolerance, how far beyond `d_sep` a reading still counts as at it."""

_ROUNDING_MM = 1e-9


def min_d_meas_mm(d_p_mm: float) -> float:
    """The least `d_meas` by equation 1 (5.3.6.1), unrounded."""
    return 1.7 * d_p_mm


def max_spread_mm(d_p_mm: float) -> float:
    """5.3.6.2 and 5.3.6.3: how far apart the three components may be measured."""
    return d_p_mm / 20


def is_small_probe(d_p_mm: float, d_s_mm: float) -> bool:
    """Whether `D_p ≤ 0.1·D_s` (5.3.6.1 i)."""
    return d_p_mm <= 0.1 * d_s_mm + _ROUNDING_MM


def counts_as_at_separation(d_meas_mm: float, d_sep_mm: float, tolerance_mm: float) -> bool:
    """5.3.1: a reading taken further out does not show compliance at `d_sep`."""
    return d_meas_mm <= d_sep_mm + AT_SEPARATION_MM + tolerance_mm + _ROUNDING_MM


def is_truly_at_separation(d_meas_mm: float, d_sep_mm: float, tolerance_mm: float) -> bool:
    """Whether a reading is at `d_sep`, without a tolerance as wide as a hand's."""
    return counts_as_at_separation(d_meas_mm, d_sep_mm, min(tolerance_mm, 0.5))


def why_waiver_fails(waiver: Waiver, d_p_mm: float, eut: EutKeys) -> str | None:
    """5.3.6.1: what the job lacks for this waiver. `StandOff` checks metal point by point."""
    if waiver == "no-metal":
        if eut.all_metal_declared:
            return None
        return (
            "the job must list all metal in and near the EUT as obstacles with metallic = true, "
            "and say so with all_metal_declared = true under [eut]"
        )
    if not eut.antennas:
        return "it needs the antenna's size D_s; declare it under [[eut.antennas]]"
    d_s_mm = max(antenna.largest_mm for antenna in eut.antennas)
    if is_small_probe(d_p_mm, d_s_mm):
        return None
    return f"D_p = {d_p_mm:g} mm is over a tenth of the largest antenna's {d_s_mm:g} mm"


@dataclass(frozen=True, eq=False)
class StandOff:
    """The stand-off rule for one probe: equation 1, or what a valid waiver demands (5.3.6.1)."""

    enclosure: Enclosure
    d_p_mm: float
    waiver: Waiver | None = None
    metal: tuple[Body, ...] = ()

    @staticmethod
    def of(scene: Scene, eut: EutKeys, d_p_mm: float, waiver: Waiver | None) -> "StandOff":
        """The rule in this scene. A waiver that does not hold is dropped."""
        if waiver is None or why_waiver_fails(waiver, d_p_mm, eut):
            return StandOff(scene.enclosure, d_p_mm)
        metal: list[Body] = [obstacle.body for obstacle in scene.obstacles if obstacle.metallic]
        if eut.metallic:
            metal.append(scene.enclosure)
        return StandOff(scene.enclosure, d_p_mm, waiver, tuple(metal))

    @property
    def min_mm(self) -> float:
        """The least `d_meas` anywhere."""
        return 0.0 if self.waiver else min_d_meas_mm(self.d_p_mm)

    def holds(self, points_mm: Floats, margin_mm: float = 0.0) -> Mask:
        """Which points (n, 3) meet the rule with `margin_mm` to spare."""
        least = min_d_meas_mm(self.d_p_mm) + margin_mm
        if self.waiver == "small-probe":
            return np.ones(len(points_mm), dtype=bool)
        holds = self.enclosure.distance(points_mm, least) >= least - _ROUNDING_MM
        if self.waiver == "no-metal":
            holds |= distance_to(self.metal, points_mm, least) > least
        return holds


def spread_findings(probe: ProbeSpec, tolerance_mm: float) -> list[Finding]:
    """Checks `D_p/20`. `tolerance_mm` is the stage's repeatability plus its step."""
    most = max_spread_mm(probe.d_p_mm)
    if not probe.sequential:
        if probe.element_spread_mm <= most + _ROUNDING_MM:
            return []
        message = (
            f"Its elements lie {probe.element_spread_mm:g} mm apart, more than D_p/20 = {most:g} "
            "mm, so it is not isotropic in the reactive near field. Use a concentric probe, or "
            "give element_offsets_mm so that each element can stand on the point in turn."
        )
        return [error("5.3.6.2", message, "axes-too-far-apart")]
    # A centre that is off by the eccentricity can land on opposite sides of the point.
    budget = 2 * probe.eccentricity_mm + tolerance_mm
    if budget <= most + _ROUNDING_MM:
        return []
    message = (
        f"Its three components could be measured {budget:.3g} mm apart (twice the eccentricity of "
        f"{probe.eccentricity_mm:g} mm, plus {tolerance_mm:.3g} mm of repeatability and step), "
        f"more than D_p/20 = {most:g} mm. Run nsscan rig calibrate to compensate the "
        "eccentricity, or use a finer stage or a three-axis probe."
    )
    return [error("5.3.6.3", message, "axes-too-far-apart")]
