"""A figure with its standard error, and what follows from a change of height: rates and mass balance."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..statistics import Z95

# kg/m³
WATER_DENSITY = 1000.0


@dataclass(frozen=True)
class Measurement:
    """A value and its standard error, in one unit.

    >>> Measurement(-30.0, 10.0).is_significant, Measurement(-30.0, 10.0).per(10)
    (True, Measurement(value=-3.0, sigma=1.0))
    """

    value: float = math.nan
    sigma: float = math.nan

    @property
    def ci95(self) -> float:
        """Half the width of the 95 % confidence interval."""
        return Z95 * self.sigma

    @property
    def is_significant(self) -> bool:
        """Whether that interval leaves out zero."""
        return bool(abs(self.value) > self.ci95)

    def per(self, amount: float) -> Measurement:
        """Divided by an exact amount, such as an area or a number of years."""
        return Measurement(self.value / amount, self.sigma / amount) if amount else Measurement()


# kg/m³, for converting a glacier's volume change to mass (Huss 2013).
GLACIER_DENSITY = Measurement(850.0, 60.0)
# Over fewer years the firn's changes can put that density far outside its range (Huss 2013).
LEAST_YEARS_FOR_GLACIER_DENSITY = 5.0


def water_equivalent(change: Measurement, density: Measurement) -> Measurement:
    """Mass balance in metres water equivalent, from a mean change of height h in metres and a density ρ in kg/m³.

    ``b = h·ρ/ρw`` and ``σb² = (σh²·ρ² + h²·σρ²)/ρw²``, with the density of water ρw (Huss 2013).

    >>> balance = water_equivalent(Measurement(-10.0, 0.5), GLACIER_DENSITY)
    >>> balance.value, round(balance.sigma, 2)
    (-8.5, 0.74)
    """
    sigma = math.hypot(change.sigma * density.value, change.value * density.sigma)
    return Measurement(change.value * density.value, sigma).per(WATER_DENSITY)
