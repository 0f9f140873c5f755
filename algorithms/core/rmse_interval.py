"""How well a few check points fix an RMSE."""

from __future__ import annotations

import math

_TAIL = 0.025


def rmse_interval(rmse: float, count: int) -> tuple[float, float]:
    """The 95 % confidence interval of the true RMSE, for independent normal errors: ``RMSE · √(n / χ²ₙ)``.

    A bias makes the true interval narrower.

    >>> [round(end, 2) for end in rmse_interval(1.0, 10)]
    [0.7, 1.75]
    """
    from scipy.special import chdtri

    return rmse * math.sqrt(count / chdtri(count, _TAIL)), rmse * math.sqrt(count / chdtri(count, 1 - _TAIL))
