"""Regressions along the perpendicular, as ISED notices 2024-DRS0004 and 2024-DRS0014 ask."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import stdtrit

from geometry.records import Floats, Mask
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.records import LineFit, Samples, profile, rms_db
from scanner.exposure.extrapolation.samples import straight_out

MIN_SAMPLES = 5
"""Fewer samples leave nothing to check a line against."""

_VAGUE = 1.5
"""A fit whose confidence interval spans more than this factor is never the best."""

_FAINT = 0.02
"""A reading under this share of the strongest says little of the scatter."""

_POLYNOMIALS = ("linear", "quadratic", "cubic", "quartic", "quintic", "sextic")


@dataclass(frozen=True)
class _Model:
    """A polynomial in d for the field raised to `power`. A power of 0 stands for its logarithm."""

    name: str
    degree: int
    power: float = 1.0

    def straighten(self, values: Floats) -> Floats:
        return values**self.power if self.power else np.log(values)

    def field(self, straight: Floats) -> Floats:
        """Infinite beyond a pole."""
        if self.power == 1:
            return straight
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum(straight, 0) ** (1 / self.power) if self.power else np.exp(straight)

    def weights(self, values: Floats) -> Floats:
        """A spreadsheet's equal weights, but for inverse powers, whose far samples would rule."""
        return values**-self.power if self.power < 0 else np.ones_like(values)

    def fit(self, d_mm: Floats, values: Floats) -> Polynomial:
        return Polynomial.fit(d_mm, self.straighten(values), self.degree, w=self.weights(values))

    def equation(self, polynomial: Polynomial) -> str:
        first, *others = map(float, polynomial.convert().coef.real)
        terms = f"{first:.5g}" + "".join(
            f" {'−' if factor < 0 else '+'} {abs(factor):.5g}·d{power}"
            for factor, power in zip(others, ("", *"²³⁴⁵⁶"), strict=False)
        )
        if self.power < 0:
            return f"1/({terms}){'²³'[round(-1 / self.power) - 2]}"
        return terms if self.power else f"exp({terms})"


_EXPONENTIALS = (_Model("exponential", 1, 0), _Model("exponential of a quadratic", 2, 0))
_INVERSE_POWERS = (_Model("inverse square", 1, -1 / 2), _Model("inverse cube", 1, -1 / 3))
"""The laws of a charge and of a pair of them. A coil's H levels off, so they are for E alone."""


def closest(d_mm: Floats) -> Mask:
    """The readings that a check holds out: the closest quarter."""
    return np.asarray(d_mm <= np.sort(d_mm)[max(len(d_mm) // 4, 1) - 1] + 0.1)


def scatter(samples: Samples) -> float:
    """The RMS error that noise alone causes: what no smooth curve along a line takes up."""
    squares, freedom = 0.0, 0.0
    for side in np.unique(samples.sides):
        line = straight_out(samples.where((samples.sides == side) & (samples.values > 0)))
        if len(np.unique(line.d_meas_mm.round(1))) >= MIN_SAMPLES:
            shares = line.values / np.hypot(line.values, _FAINT * samples.values.max())
            distances, levels = np.log(line.d_meas_mm), np.log(line.values)
            smooth = Polynomial.fit(distances, levels, 3, w=shares)(distances)
            squares += np.sum((shares * (smooth - levels)) ** 2)
            freedom += np.mean(shares**2) * (len(levels) - 4)
    return math.sqrt(squares / freedom) if freedom else 0.0


def fit_lines(
    field: FieldName, d_mm: Floats, values: Floats, separation_mm: float
) -> tuple[LineFit, ...]:
    """Every model that the samples (n,) can bear, the best first: by the held-out error.

    The polynomial's order rises until the adjusted R² stops improving.
    """
    if len(np.unique(d_mm.round(1))) < MIN_SAMPLES or values.min() <= 0 or np.ptp(values) == 0:
        return ()
    rows: list[LineFit] = []
    for degree, name in enumerate(_POLYNOMIALS, 1):
        row = _regress(_Model(name, degree), d_mm, values, separation_mm)
        if row is None or (rows and row.adjusted_r_squared <= rows[-1].adjusted_r_squared):
            break
        rows.append(row)
    for model in _EXPONENTIALS + (_INVERSE_POWERS if field == "E" else ()):
        if row := _regress(model, d_mm, values, separation_mm):
            rows.append(row)
    return tuple(sorted(rows, key=lambda row: (_is_vague(row), row.held_out_db)))


def _is_vague(row: LineFit) -> bool:
    """A high order can meet the held-out readings by luck, and then go anywhere."""
    low, high = row.interval
    return high is None or high > _VAGUE * low or low <= 0


def _regress(model: _Model, d_mm: Floats, values: Floats, separation_mm: float) -> LineFit | None:
    """None where the samples are too few for the model, or it has a pole on the way in."""
    held = closest(d_mm)
    if len(np.unique(d_mm[~held].round(1))) < model.degree + 2:
        return None
    polynomial = model.fit(d_mm, values)
    along = np.linspace(separation_mm, d_mm.max(), 60)
    curve = model.field(polynomial(along))
    predicted = model.field(model.fit(d_mm[~held], values[~held])(d_mm[held]))
    if not (np.isfinite(curve).all() and np.isfinite(predicted).all()):
        return None
    count, freedom = len(values), len(values) - model.degree - 1
    squares = float(np.sum((model.field(polynomial(d_mm)) - values) ** 2))
    r_squared = 1 - squares / float(np.sum((values - values.mean()) ** 2))
    reach = _confidence(model, polynomial, d_mm, values, separation_mm)
    low, high = sorted(model.field(polynomial(separation_mm) + np.array([-reach, reach])))
    return LineFit(
        model=model.name,
        equation=model.equation(polynomial),
        multiple_r=math.sqrt(max(r_squared, 0)),
        r_squared=r_squared,
        adjusted_r_squared=1 - (1 - r_squared) * (count - 1) / freedom,
        standard_error=math.sqrt(squares / freedom),
        count=count,
        estimate=curve[0],
        interval=(low, high if math.isfinite(high) else None),
        held_out_db=rms_db(predicted / values[held] - 1),
        curve=profile(along, curve),
    )


def _confidence(
    model: _Model, polynomial: Polynomial, d_mm: Floats, values: Floats, at_mm: float
) -> float:
    """Half the width of the polynomial's 95% confidence interval at `at_mm`."""
    weights, freedom = model.weights(values), len(values) - model.degree - 1
    misses = weights * (polynomial(d_mm) - model.straighten(values))
    design = weights[:, None] * np.vander((d_mm - at_mm) / d_mm.max(), model.degree + 1)
    leverage = np.linalg.norm(np.linalg.pinv(design)[-1])
    return float(stdtrit(freedom, 0.975) * leverage * np.sqrt(misses @ misses / freedom))
