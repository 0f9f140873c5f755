from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _zones
from ._sources import datums_parameter, read_datums
from ._stability import read_stability, stability_parameters

if TYPE_CHECKING:
    from ..run import Run


class ElevationTrend(Algorithm):
    def displayName(self) -> str:
        return tr("Elevation trend")

    def help(self) -> str:
        return tr(
            "Fits a rate of change in metres per year to every cell of a dated stack of DEMs, leaving out outliers. "
            "Use it with three or more dates. It also gives the rate's standard error and spatial gradient, the "
            "change in each interval and since the first date, and the interval that departs most from the trend.\n\n"
            "Type a date for each DEM, as 2013-04-19, 19 Apr 2013, 2013-04, 2013 or 2013.3, or leave the dates to be "
            "read from metadata or file names. 03/04/2013 is refused, since it has two readings. The DEMs are "
            "co-registered only if you mark stable or unstable ground, or ask for it. A tilt, dome or undulation that "
            "the stable ground shows is then removed too. Each zone gets its volume per year with a 95 % confidence "
            "interval, its rate by elevation band and, if you ask, its mass balance.\n\n"
            "Example: five stereo DEMs of an ice cap from 2011 to 2014, with the ice left out as unstable, give its "
            "thinning rate despite the clouds in one of them."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.rasters("LAYERS", tr("DEMs")),
            parameters.text("DATES", tr("Dates, comma-separated (default: from metadata or names)")),
            *_zones.zone_parameters(),
            *stability_parameters(default=3),
            parameters.omissible(parameters.datum("DEM_DATUM", tr("Vertical datum of the DEMs"))),
            *parameters.advanced(datums_parameter(), parameters.geoid()),
            *parameters.advanced(parameters.flag("KEEP_UNCHECKED", tr("Keep extreme rates that rest on two dates"))),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Rate (m/yr)")),
            parameters.raster_output("SIGMA", tr("Standard error of the rate (m/yr)"), optional=True, by_default=True),
            parameters.raster_output("ANOMALIES", tr("Most anomalous interval"), optional=True),
            parameters.raster_output("STEPS", tr("Change in each interval (m)"), optional=True),
            parameters.raster_output("CUMULATIVE", tr("Change since the first date (m)"), optional=True),
            parameters.raster_output("GRADIENT", tr("Gradient of the rate (m/yr per km)"), optional=True),
            *_zones.zone_outputs(volumes_by_default=False),
            *parameters.records(),
            *parameters.figures(MEDIAN_RATE=tr("Median rate (m/yr)"), MEDIAN_SIGMA=tr("Median standard error (m/yr)")),
            *_zones.rate_figures(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.rasters.raster import with_datum
        from ...workflows.change import TrendOutputs, date_layers, elevation_trend, interval_labels

        dems = run.rasters("LAYERS")
        dated = date_layers(list(map(with_datum, dems, read_datums(run, len(dems)))), run.items("DATES"), run.job)
        stability = read_stability(run)
        zones = _zones.read_zones(run)
        wants_volumes = run.given("ZONES") or zones.density or any(map(run.outputs.wanted, ("VOLUMES", "BANDS")))
        intervals = styles.Style("classes", labels=dict(enumerate(interval_labels(dated), 1)))
        outputs = TrendOutputs(
            run.outputs.raster("OUTPUT", styles.Style("diverging", unit="m/yr")),
            run.outputs.optional_raster("SIGMA", styles.Style("sequential", unit="m/yr")),
            run.outputs.optional_raster("ANOMALIES", intervals),
            run.outputs.optional_raster("STEPS", styles.DIFFERENCE),
            run.outputs.optional_raster("CUMULATIVE", styles.DIFFERENCE),
            run.outputs.optional_raster("GRADIENT", styles.Style("sequential", unit="m/yr/km")),
        )
        result, tables = elevation_trend(
            dated,
            outputs,
            run.job,
            stability=stability,
            zones=zones if wants_volumes else None,
            strict=not run.flag("KEEP_UNCHECKED"),
            records=run.records(),
        )
        if tables:
            _zones.write_tables(run, tables, styles.Style("diverging", "rate", unit="m/yr"))
        return result.figures
