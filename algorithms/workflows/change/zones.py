"""The user's zones, and the tables of their volumes, rates and mass balance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...core.change.estimates import GLACIER_DENSITY, LEAST_YEARS_FOR_GLACIER_DENSITY, Measurement, water_equivalent
from ...core.change.volume import Budget, ElevationBand, Volume
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.text import some_of, tr
from ...io.geodesy.crs import horizontal
from ...io.vectors.shapes import Shapes, outlines_on, union_wkb
from ..runtime.job import Job
from .regions import Regions

# Below this share of measured cells, a volume rests much on interpolation.
_LEAST_COVERAGE = 0.7

# The fields of a quantity's value and of its 95 % interval. They fit in a shapefile's ten characters.
VOLUME = ("volume", "ci95")
MEAN_CHANGE = ("mean_dh", "dh_ci95")
MASS_BALANCE = ("mass", "mass_ci95")
VOLUME_RATE = ("vol_rate", "vrate_ci95")
MEAN_RATE = ("rate", "rate_ci95")
MASS_BALANCE_RATE = ("mass_rate", "mrate_ci95")
SUMS = (VOLUME, MEAN_CHANGE, MASS_BALANCE)
RATES = (VOLUME_RATE, MEAN_RATE, MASS_BALANCE_RATE)
Quantity = tuple[str, str]
_FIGURES = {
    VOLUME: "VOLUME",
    MEAN_CHANGE: "MEAN_CHANGE",
    MASS_BALANCE: "MASS_BALANCE",
    VOLUME_RATE: "VOLUME_RATE",
    MEAN_RATE: "MEAN_RATE",
    MASS_BALANCE_RATE: "MASS_BALANCE_RATE",
}


@dataclass(frozen=True)
class Zones:
    """Where to measure volumes, and how to report them. Without ``shapes`` the whole overlap is one zone.

    ``band_height`` is in metres, and None for automatic. ``always_by_band`` gives bands for the whole overlap too.
    A ``density`` in kg/m³ asks for the mass balance.
    """

    shapes: Shapes | None = None
    name_field: str = ""
    band_height: float | None = None
    always_by_band: bool = False
    density: Measurement | None = None

    @property
    def names(self) -> list[str]:
        return self.shapes.labels(self.name_field) if self.shapes is not None else [tr("Whole overlap")]

    @property
    def source(self) -> str | None:
        return self.shapes.name if self.shapes is not None else None

    def describe(self) -> dict[str, Any]:
        """For a result's ``settings``."""
        return {"band_height": self.band_height, "density": self.density}

    def regions_on(self, grid: Grid, job: Job) -> Regions:
        if self.shapes is None:
            return Regions(grid, None, self.always_by_band, self.band_height)
        outlines = outlines_on(self.shapes, grid)
        if all(outlines.window(index).intersection(grid.window).empty for index in range(len(outlines))):
            raise AltiDemError(
                tr("No zone of {name} overlaps both DEMs. Check its CRS and its selection.", name=self.shapes.name)
            )
        left, top, right, bottom = outlines.boxes.T
        cut = ~(grid.contains(left, top, 1) & grid.contains(right, bottom, 1))
        count = int(cut[outlines.meeting(grid.window)].sum())
        if count:
            job.warn(tr("{count} zones reach beyond the DEMs' overlap; only their part on it counts.", count=count))
        return Regions(grid, outlines, True, self.band_height)


@dataclass(frozen=True)
class ZoneTables:
    """The ``volumes`` of the zones and the ``total`` of their union, over so many ``years`` if that is known.

    ``of_rates`` says that rates were summed, so that the volumes are per year already.
    """

    zones: Zones
    regions: Regions
    volumes: Sequence[Volume]
    total: Volume
    years: float | None
    of_rates: bool = False

    def quantities(self, part: Volume | ElevationBand) -> dict[Quantity, Measurement]:
        """All that follows from the volume of a zone or a band. The first is the volume itself."""
        sums = [part.volume, part.volume.per(part.area)]
        if self.zones.density is not None:
            sums.append(water_equivalent(sums[1], self.zones.density))
        if self.of_rates:
            return dict(zip(RATES, sums))
        per_year = [estimate.per(self.years) for estimate in sums] if self.years else []
        return {**dict(zip(SUMS, sums)), **dict(zip(RATES, per_year))}

    def figures(self) -> dict[str, Any]:
        """The Processing outputs, for the union."""
        figures: dict[str, Any] = {"IS_SIGNIFICANT": int(self.total.volume.is_significant)}
        for quantity, estimate in self.quantities(self.total).items():
            figures.update({_FIGURES[quantity]: estimate.value, f"{_FIGURES[quantity]}_SIGMA": estimate.sigma})
        return figures

    def _row(self, part: Volume | ElevationBand) -> dict[str, Any]:
        row: dict[str, Any] = {"area": part.area, "coverage": part.coverage}
        for (value, interval), estimate in self.quantities(part).items():
            row.update({value: estimate.value, interval: estimate.ci95})
        return {**row, "sigma": part.volume.sigma, "significant": part.volume.is_significant}

    def zone_rows(self) -> list[dict[str, Any]]:
        return [
            {"zone": name, **self._row(zone), "gain": zone.gain, "loss": zone.loss, "filled": zone.filled.value}
            | self._budget_fields(zone)
            for name, zone in zip(self.zones.names, self.volumes)
        ]

    def _budget_fields(self, zone: Volume) -> dict[str, float]:
        if not self.total.budgets:
            return {}
        of_all, detected = zone.budgets or (Budget(), Budget())
        fields = {"gain_ci95": of_all.deposition.ci95, "loss_ci95": of_all.erosion.ci95}
        for name, estimate in {"gain": detected.deposition, "loss": detected.erosion, "net": detected.net}.items():
            fields.update({f"lod_{name}": estimate.value, f"l{name}_ci95": estimate.ci95})
        return fields

    def band_rows(self) -> list[dict[str, Any]]:
        named = zip(self.zones.names, self.volumes)
        return [self._band_row(name, band) for name, zone in named for band in zone.bands]

    def _band_row(self, name: str, band: ElevationBand) -> dict[str, Any]:
        return {"zone": name, "low": band.low, "high": band.high, **self._row(band)}

    def zone_features(self) -> Shapes:
        """The zones keep their attributes, but for those that have the name of one of ours."""
        shapes = self.zones.shapes
        if shapes is None:
            x, y = self.regions.grid.outline(2)
            shapes = Shapes((union_wkb(x[None, ::2], y[None, ::2]),), horizontal(self.regions.grid.crs))
        return shapes.with_rows(self.zone_rows())

    def band_table(self) -> Shapes:
        rows = self.band_rows()
        # A row that is cut off again gives an empty table its columns.
        padded = [*rows, self._band_row("", ElevationBand(0.0, 0.0, 0.0, 0.0, Measurement()))]
        return Shapes((b"",) * len(padded), "").with_rows(padded).take(slice(-1))

    def warn(self, job: Job) -> None:
        named = list(zip(self.zones.names, self.volumes))
        missed = [name for name, volume in named if not volume.coverage]
        sparse = [name for name, volume in named if 0 < volume.coverage < _LEAST_COVERAGE]
        if missed:
            job.warn(
                tr(
                    "{count} zones hold no measured cell, and no volume: {names}.",
                    count=len(missed),
                    names=some_of(missed),
                )
            )
        if sparse:
            job.warn(
                tr(
                    "{count} zones are under {share:.0%} measured, so much of their volume is interpolated: {names}.",
                    count=len(sparse),
                    share=_LEAST_COVERAGE,
                    names=some_of(sparse),
                )
            )
        if self.zones.density == GLACIER_DENSITY and self.years and self.years < LEAST_YEARS_FOR_GLACIER_DENSITY:
            job.warn(
                tr(
                    "The DEMs are only {years:.1f} years apart, and the default density is meant for periods of over "
                    '{least:.0f} years. Set "Density" (DENSITY) and its uncertainty for the snow or ice that changed.',
                    years=self.years,
                    least=LEAST_YEARS_FOR_GLACIER_DENSITY,
                )
            )
