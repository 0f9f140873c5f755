"""The shapes that several components share. Each is a sum of functions of place, with a coefficient per function."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..interpolate import cubic, cubic_over
from .checked import named_numbers, numbers, require
from .kriging import KrigingLattice
from .places import Places
from .samples import Area

ALONG = "along"
ACROSS = "across"
ELEVATION = "elevation"
# A product of variables, each of which is scaled to span −1 to 1.
Product = tuple[str, ...]

# A scaled variable is held at this value beyond its range, so that no curve runs wild there.
_REACH = 1.4
# The range of a variable leaves out a few stray points at each end.
_RANGE_PERCENTILES = (0.2, 99.8)
# A variable that varies by less than this share of its size, or of one unit, is constant but for rounding.
_ROUNDING = 1e-6
# Cubic interpolation looks this many nodes beyond a position.
_CUBIC_REACH = 2
# The standard deviation of a bump, in spacings. Narrower bumps would show their lattice in the surface.
_BUMP_WIDTH = 0.8
# Further out a bump is zero for our purposes, and its exponential would be a slow denormal number.
_MOST_EXPONENT = 30.0


class Basis:
    """``mark`` is the key by which a stored part shows that it has this basis."""

    mark: ClassVar[str]

    @property
    def size(self) -> int:
        """The number of its functions, and so of the coefficients."""
        raise NotImplementedError

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of those `Places.layers` that it needs."""
        return ()

    @property
    def needs_height(self) -> bool:
        """Whether it reads `Places.height`."""
        return False

    def columns(self, places: Places) -> np.ndarray:
        """The functions at points, a column each."""
        return np.column_stack(
            [np.broadcast_to(self.evaluate(unit, places), places.shape) for unit in np.eye(self.size)]
        )

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        """The sum of the functions, at points or over a grid."""
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """The stored form."""
        raise NotImplementedError

    @classmethod
    def restore(cls, record: Any) -> Basis:
        """The inverse of `record`. A damaged record raises an error."""
        raise NotImplementedError


@dataclass(frozen=True)
class Constant(Basis):
    mark = "step"

    @property
    def size(self) -> int:
        return 1

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        return float(coefficients[0])

    def record(self) -> dict[str, Any]:
        return {}

    @classmethod
    def restore(cls, record: Any) -> Constant:
        return cls()


@dataclass(frozen=True)
class PerGroup(Basis):
    """A constant in each of ``count`` groups. ``label`` names the field of `Places` that holds their numbers."""

    count: int
    label: str = "zone"
    mark = "zones"

    @property
    def size(self) -> int:
        return self.count

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        """A group that the fit has not seen gets 0."""
        return np.append(coefficients, 0).astype(places.x.dtype).take(getattr(places, self.label), mode="clip")

    def record(self) -> dict[str, Any]:
        return {"zones": self.count}

    @classmethod
    def restore(cls, record: Any) -> PerGroup:
        return cls(int(record["zones"]))


@dataclass(frozen=True)
class Scale:
    """Maps the range of a variable onto ±1, and holds it at ``±reach``. Missing values become ``typical``."""

    middle: float
    half: float
    typical: float = 0.0
    reach: float = _REACH

    @classmethod
    def of(cls, values: np.ndarray) -> Scale | None:
        """None if the values do not vary."""
        values = values[np.isfinite(values)]
        least, most = np.percentile(values, _RANGE_PERCENTILES).tolist() if len(values) else (0.0, 0.0)
        if most - least <= _ROUNDING * max(abs(least), abs(most), 1.0):
            return None
        scale = cls((least + most) / 2, (most - least) / 2)
        return replace(scale, typical=float(scale(values).mean()))

    @classmethod
    def restore(cls, record: Any) -> Scale:
        """From a result file. A damaged record raises an error."""
        scale = cls(*named_numbers(record, "middle", "half", "typical", "reach"))
        require(scale.half > 0)
        return scale

    def __call__(self, values: np.ndarray) -> np.ndarray:
        scaled = np.clip((values - self.middle) * (1 / self.half), -self.reach, self.reach)
        scaled[np.isnan(scaled)] = self.typical
        return scaled


@dataclass(frozen=True)
class Polynomial(Basis):
    """Products of scaled variables: the position `ALONG` the unit ``direction``, `ACROSS` it, and `ELEVATION`."""

    terms: tuple[Product, ...]
    scales: dict[str, Scale]
    direction: tuple[float, ...] = (1.0, 0.0)
    mark = "terms"

    @classmethod
    def over(cls, area: Area, *terms: Product) -> Polynomial:
        """With a position that runs from −1 to 1 along the area's longer side, and at the same rate across it."""
        x, y = area.middle
        return cls(terms, {ALONG: Scale(x, area.span / 2), ACROSS: Scale(y, area.span / 2)})

    @property
    def size(self) -> int:
        return len(self.terms)

    @property
    def needs_height(self) -> bool:
        return any(ELEVATION in term for term in self.terms)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        return sum(coefficient * values for coefficient, values in zip(coefficients.tolist(), self.products(places)))

    def products(self, places: Places) -> Iterator[np.ndarray]:
        """The values of each term at the places, which have no unit."""
        scaled = {name: self.scales[name](self._variable(name, places)) for name in set(sum(self.terms, ()))}
        for first, *others in self.terms:
            if others:
                yield np.clip(scaled[first], -_REACH, _REACH) * np.clip(scaled[others[0]], -_REACH, _REACH)
            else:
                yield scaled[first]

    def _variable(self, name: str, places: Places) -> np.ndarray:
        if name == ELEVATION:
            return np.broadcast_to(places.height, places.shape)
        cosine, sine = self.direction
        if not sine:  # over a grid, a row or a column is then enough
            return cosine * (places.x if name == ALONG else places.y)
        return cosine * places.x + sine * places.y if name == ALONG else cosine * places.y - sine * places.x

    def record(self) -> dict[str, Any]:
        return {"terms": self.terms, "direction": self.direction, "scales": self.scales}

    @classmethod
    def restore(cls, record: Any) -> Polynomial:
        scales = {name: Scale.restore(scale) for name, scale in record["scales"].items()}
        terms = tuple(tuple(term) for term in record["terms"])
        require(set(scales) <= {ALONG, ACROSS, ELEVATION})
        require(terms and all(1 <= len(term) <= 2 and set(term) <= set(scales) for term in terms))
        return cls(terms, scales, numbers(record["direction"], 2))


def restore_lattice(record: Any) -> KrigingLattice:
    """The lattice of a stored part, whose corner and spacing are in metres."""
    left, top, spacing, columns, rows = named_numbers(record, "left", "top", "spacing", "columns", "rows")
    require(spacing > 0 and min(columns, rows) >= 1)
    return KrigingLattice(left, top, spacing, int(columns), int(rows))


def lattice_over(area: Area, intervals: int) -> KrigingLattice:
    """With so many intervals along each side of a square as large as the area."""
    left, top, right, bottom = area.bounds
    # A narrow strip gets at most four times as many along it.
    spacing = max(math.sqrt((right - left) * (bottom - top)), area.span / 4) / intervals
    return lattice_around(area.bounds, spacing)


def lattice_around(bounds: Sequence[float], spacing: float) -> KrigingLattice:
    """The smallest with this spacing that is centred on the bounds (left, top, right, bottom) and covers them."""
    left, top, right, bottom = map(float, bounds)
    columns, rows = (max(math.ceil(length / spacing - _ROUNDING), 1) for length in (right - left, bottom - top))
    return KrigingLattice(
        (left + right - columns * spacing) / 2, (top + bottom - rows * spacing) / 2, spacing, columns, rows
    )


@dataclass(frozen=True)
class _OnLattice(Basis):
    """A coefficient for each node of a lattice, row by row."""

    lattice: KrigingLattice

    @property
    def shape(self) -> tuple[int, int]:
        return self.lattice.rows + 1, self.lattice.columns + 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def places(self) -> Places:
        row, column = np.indices(self.shape).reshape(2, -1) * self.lattice.spacing
        return Places(self.lattice.left + column, self.lattice.top + row)

    def record(self) -> dict[str, Any]:
        return {self.mark: self.lattice}

    @classmethod
    def restore(cls, record: Any) -> Any:
        return cls(restore_lattice(record[cls.mark]))


class Nodes(_OnLattice):
    """Values at the nodes, interpolated by cubic convolution and level beyond the edges."""

    mark = "lattice"

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        values = np.pad(coefficients.reshape(self.shape), _CUBIC_REACH, mode="edge")
        column, row = self.lattice.position(places.x, places.y)
        if not places.is_grid:
            return cubic(values, column + _CUBIC_REACH, row + _CUBIC_REACH)
        first, last = int(row.min()), int(row.max()) + 1
        near = values[first : last + 2 * _CUBIC_REACH + 1]
        return cubic_over(near, column.ravel() + _CUBIC_REACH, row.ravel() + _CUBIC_REACH - first)


class Bumps(_OnLattice):
    """A Gaussian bump at each node. With independent coefficients, their sum is a smooth random field.

    It fades to zero beyond the edges.
    """

    mark = "bumps"

    def columns(self, places: Places) -> np.ndarray:
        across, down = self._profiles(places)
        return (down[:, :, None] * across[:, None, :]).reshape(len(down), -1)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        across, down = self._profiles(places)
        by_column = down @ coefficients.reshape(self.shape).astype(down.dtype)
        if places.is_grid:
            return by_column[:, 0] @ across[0].T
        return np.einsum("...j,...j->...", by_column, across)

    def _profiles(self, places: Places) -> Sequence[np.ndarray]:
        """Along each axis, with a last axis for the nodes. Unit length gives a constant variance."""
        profiles = []
        for metres, count in zip((places.x - self.lattice.left, places.y - self.lattice.top), self.shape[::-1]):
            position = metres / self.lattice.spacing
            length = np.linalg.norm(_bumps(np.clip(position, 0, count - 1), count), axis=-1, keepdims=True)
            profiles.append(_bumps(position, count) / length)
        return profiles


def _bumps(position: np.ndarray, count: int) -> np.ndarray:
    distance = (position[..., None] - np.arange(count, dtype=position.dtype)) / _BUMP_WIDTH
    return np.exp(-np.minimum(distance**2 / 2, _MOST_EXPONENT))
