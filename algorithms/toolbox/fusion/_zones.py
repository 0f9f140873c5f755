"""The zones in which change and trend measure volumes: their parameters and their outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.change.estimates import GLACIER_DENSITY, Measurement
from ...core.text import tr
from .. import parameters

if TYPE_CHECKING:
    from ...workflows.change import Zones, ZoneTables
    from ..run import Run
    from ..styles import Style

# Metres, and kg/m³: from the driest snow to the densest rock.
_LEAST_BAND_HEIGHT = 0.01
_LEAST_DENSITY, _MOST_DENSITY = 10.0, 5000.0


def zone_parameters() -> list[Any]:
    density = GLACIER_DENSITY.value
    sigma = GLACIER_DENSITY.sigma
    return [
        parameters.features("ZONES", tr("Zones to measure volumes in"), "polygon", optional=True),
        parameters.field("ZONE_FIELD", tr("Zone name field"), "ZONES"),
        parameters.omissible(parameters.flag("MASS", tr("Give the mass balance in metres water equivalent"))),
        *parameters.advanced(
            parameters.number("DENSITY", tr("Density (kg/m³)"), density, _LEAST_DENSITY, _MOST_DENSITY),
            parameters.number("DENSITY_SIGMA", tr("Standard error of the density (kg/m³)"), sigma, 0, _MOST_DENSITY),
            parameters.number(
                "BAND_HEIGHT", tr("Height of the elevation bands (m; default: automatic)"), None, _LEAST_BAND_HEIGHT
            ),
        ),
    ]


def zone_outputs(volumes_by_default: bool) -> list[Any]:
    return [
        parameters.feature_output("VOLUMES", tr("Volumes"), "polygon", optional=True, by_default=volumes_by_default),
        parameters.feature_output("BANDS", tr("Change by elevation band"), "table", optional=True),
    ]


def rate_figures() -> list[Any]:
    return parameters.figures(
        IS_SIGNIFICANT=tr("The volume differs significantly from zero (1 or 0)"),
        VOLUME_RATE=tr("Volume per year (m³/yr)"),
        VOLUME_RATE_SIGMA=tr("Standard error of the volume per year (m³/yr)"),
        MEAN_RATE=tr("Mean rate (m/yr)"),
        MEAN_RATE_SIGMA=tr("Standard error of the mean rate (m/yr)"),
        MASS_BALANCE_RATE=tr("Mass balance per year (m w.e./yr)"),
        MASS_BALANCE_RATE_SIGMA=tr("Standard error of the mass balance per year (m w.e./yr)"),
    )


def read_zones(run: Run) -> Zones:
    """A density of the user's own asks for the mass balance too."""
    from ...workflows.change import Zones

    density = Measurement(run.number("DENSITY"), run.number("DENSITY_SIGMA"))
    return Zones(
        run.shapes("ZONES"),
        run.text("ZONE_FIELD"),
        run.optional_number("BAND_HEIGHT"),
        always_by_band=run.outputs.wanted("BANDS"),
        density=density if run.flag("MASS") or density != GLACIER_DENSITY else None,
    )


def write_tables(run: Run, tables: ZoneTables, style: Style) -> None:
    run.outputs.features("VOLUMES", tables.zone_features(), style, "MultiPolygon")
    run.outputs.features("BANDS", tables.band_table(), kind="NoGeometry")
