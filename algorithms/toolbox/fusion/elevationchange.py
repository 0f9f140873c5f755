from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _zones
from ._stability import read_stability, stability_parameters

if TYPE_CHECKING:
    from ..run import Run


class ElevationChange(Algorithm):
    def displayName(self) -> str:
        return tr("Elevation change and volumes (DEM of difference)")

    def help(self) -> str:
        return tr(
            "Subtracts an earlier DEM from a later one, after co-registering them on stable ground. Use it for "
            "glaciers, landslides, dunes, quarries and stockpiles. The DEMs may differ in CRS, cell size and vertical "
            "datum. A tilt, a dome or other smooth errors are removed if the stable ground shows them.\n\n"
            "Zones are where you expect change. They are left out of the co-registration, and each gets a volume with "
            "a 95 % confidence interval, its change by elevation band and, if you ask, its mass balance. With dates "
            "you also get rates per year. Leave out any other moving ground too. Significant change is the difference "
            "where it passes the 95 % level of detection, which grows with slope. The report gives erosion, "
            "deposition and net change, with and without that level.\n\n"
            "Example: DEMs of 1954 and 2024, with glacier outlines as zones, give a map of thinning and each glacier's "
            "loss in cubic metres."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("BEFORE", tr("Earlier DEM")),
            parameters.raster("AFTER", tr("Later DEM")),
            parameters.text("DATES", tr("Dates of the two DEMs, for rates (default: from metadata or names)")),
            *_zones.zone_parameters(),
            *stability_parameters(default=0),
            parameters.omissible(parameters.datum("BEFORE_DATUM", tr("Vertical datum of the earlier DEM"))),
            parameters.omissible(parameters.datum("AFTER_DATUM", tr("Vertical datum of the later DEM"))),
            *parameters.advanced(parameters.geoid()),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Change (m)")),
            parameters.raster_output("SIGNIFICANT", tr("Significant change (m)"), optional=True, by_default=True),
            parameters.raster_output("DETECTION", tr("Level of detection (m)"), optional=True),
            parameters.raster_output("RATE", tr("Rate (m/yr)"), optional=True),
            *_zones.zone_outputs(volumes_by_default=True),
            *parameters.records(),
            *parameters.figures(
                VOLUME=tr("Volume (m³)"),
                VOLUME_SIGMA=tr("Standard error of the volume (m³)"),
                LOD=tr("Typical level of detection (m)"),
                STABLE_MEDIAN=tr("Median on stable ground (m)"),
                STABLE_NMAD=tr("NMAD on stable ground (m)"),
                DX=tr("East (DX)"),
                DY=tr("North (DY)"),
                DZ=tr("Up (DZ)"),
                MEAN_CHANGE=tr("Mean change (m)"),
                MEAN_CHANGE_SIGMA=tr("Standard error of the mean change (m)"),
                MASS_BALANCE=tr("Mass balance (m w.e.)"),
                MASS_BALANCE_SIGMA=tr("Standard error of the mass balance (m w.e.)"),
                YEARS=tr("Years between the DEMs"),
            ),
            *_zones.rate_figures(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.rasters.raster import with_datum
        from ...workflows.change import ChangeOutputs, elevation_change, years_between

        before, after = (with_datum(run.raster(name), run.datum(f"{name}_DATUM")) for name in ("BEFORE", "AFTER"))
        stability = read_stability(run)
        zones = _zones.read_zones(run)
        years = years_between(before, after, run.items("DATES"), run.job)
        if years is None and run.outputs.wanted("RATE"):
            run.job.warn(tr('No rate is written, because the dates are unknown. Give "Dates of the two DEMs" (DATES).'))
        outputs = ChangeOutputs(
            run.outputs.raster("OUTPUT", styles.DIFFERENCE),
            run.outputs.optional_raster("SIGNIFICANT", styles.DIFFERENCE),
            run.outputs.optional_raster("DETECTION", styles.SEQUENTIAL),
            run.outputs.optional_raster("RATE", styles.Style("diverging", unit="m/yr")) if years else None,
        )
        result, tables = elevation_change(
            before,
            after,
            outputs,
            run.job,
            stability=stability,
            zones=zones,
            years=years,
            records=run.records(),
            with_budgets=run.outputs.wanted("VOLUMES"),
        )
        _zones.write_tables(run, tables, styles.Style("diverging", "mean_dh"))
        return result.figures
