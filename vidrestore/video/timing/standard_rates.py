"""The standard frame rates, exactly. Containers often store only a rounded rate, such as 29.97."""

from fractions import Fraction

NTSC = Fraction(30000, 1001)

_WHOLE_RATES = (12, 15, 16, 18, 20, 24, 25, 30, 48, 50, 60, 100, 120)
_STANDARD_RATES = (*map(Fraction, _WHOLE_RATES), *(Fraction(1000 * rate, 1001) for rate in (15, 24, 30, 48, 60, 120)))
_ROUNDING_TOLERANCE = 3e-4  # as a share of the rate


def snap_to_standard_rate(rate: Fraction, tolerance: float = _ROUNDING_TOLERANCE) -> Fraction:
    """Return the standard rate that a container has rounded to `rate`, or else `rate` itself."""
    nearest = min(_STANDARD_RATES, key=lambda standard: abs(standard - rate))
    return nearest if abs(rate / nearest - 1) <= tolerance else rate


def is_standard_rate(rate: Fraction) -> bool:
    return rate in _STANDARD_RATES
