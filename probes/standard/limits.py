"""The levels that the standard measures against. All are RMS, in V/m for E and A/m for H."""

import math
from typing import Literal

FieldName = Literal["E", "H"]
Environment = Literal["uncontrolled", "controlled"]
BodyPart = Literal["head-torso", "leg", "arm", "hand-foot"]

UNITS: dict[FieldName, str] = {"E": "V/m", "H": "A/m"}

FULL_RANGE_HZ = (3e3, 10e6)
"""5.3.4: the range of the NS-based reference levels."""

SAR_FROM_HZ = 100e3
"""5.3.4: where the SAR-based H level begins."""

SENSITIVITY = 1.0
"""5.3.5.1: in V/m and in A/m alike. Weaker components need not be counted (5.4.2.2)."""

TOO_WEAK_TO_FIT = SENSITIVITY / 10
"""Under this, a reading may be the receiver's noise. A bound then takes the place of a fit."""

FINAL_READING_S = 1.0
"""5.4.2.2 and 5.4.3.2: the least time for a reading that sets a level."""

RBW_SHARE = (0.01, 0.10)
"""5.4.2.1: the RBW's least and greatest share of a carrier's frequency."""

FLATNESS_DB = 1.0
"""5.3.5.2."""
RELAXATION: dict[BodyPart, float] = {"head-torso": 1.0, "leg": 1.5, "arm": 2.5, "hand-foot": 5.0}
"""Table 4-1: for the NS-based H level only."""

_NS_LEVELS = {"uncontrolled": {"E": 83.0, "H": 90.0}, "controlled": {"E": 170.0, "H": 180.0}}


def reference_level(field: FieldName, environment: Environment) -> float:
    """The NS-based reference level of Safety Code 6 (4.4.2)."""
    return _NS_LEVELS[environment][field]


def basic_restriction(frequency_hz: float, environment: Environment) -> float:
    """The NS-based limit of Safety Code 6 for the internal E-field, in V/m (4.4.1)."""
    return (1.35e-4 if environment == "uncontrolled" else 2.7e-4) * frequency_hz


def sar_reference_level(
    field: FieldName, environment: Environment, frequency_hz: float
) -> float | None:
    """The SAR-based reference level, or None below the frequency where it begins (5.3.4)."""
    megahertz = frequency_hz / 1e6
    public = environment == "uncontrolled"
    if field == "H":
        return (0.73 if public else 1.6) / megahertz if frequency_hz >= SAR_FROM_HZ else None
    level = (87.0 if public else 193.0) / math.sqrt(megahertz)
    return level if level <= reference_level("E", environment) else None


def sar_sensitivity(frequency_hz: float) -> float:
    """5.3.5.1: the sensitivity in A/m that the SAR-based H level calls for."""
    return 0.1 / (frequency_hz / 1e6)


def exposure_ratio(
    value: float, field: FieldName, environment: Environment, relaxation: float = 1.0
) -> float:
    """Equations 4, 5, 9 and 10. Table 4-1 relaxes the H level only."""
    return value / (reference_level(field, environment) * (relaxation if field == "H" else 1.0))
