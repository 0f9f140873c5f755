"""Where each granule product keeps its variables, relative to a beam's data group."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.laser.products import ATL06, ATL08, GEDI, GEDI_POWER_BEAMS, GEDI_QUALITY

ICESAT2_BEAMS = ("gt1l", "gt1r", "gt2l", "gt2r", "gt3l", "gt3r")
GEDI_BEAMS = ("BEAM0000", "BEAM0001", "BEAM0010", "BEAM0011", *GEDI_POWER_BEAMS)


@dataclass(frozen=True)
class Variable:
    """``kind`` is float, flag or count. The absence of a ``needed`` one, which a filter reads, is worth a warning."""

    path: str
    kind: str = "float"
    needed: bool = False
    others: tuple[str, ...] = ()
    column: int | None = None

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2] + ("" if self.column is None else str(self.column))


@dataclass(frozen=True)
class GranuleLayout:
    """``position`` is the longitude, latitude and height; ``canopy`` names the variable that holds its height."""

    product: str
    beams: tuple[str, ...]
    group: str
    position: tuple[str, str, str]
    variables: tuple[Variable, ...]
    canopy: str = ""


_TIME = Variable("delta_time", needed=True)
ATL08_20M = ("longitude_20m", "latitude_20m", "terrain/h_te_best_fit_20m")
ATL08_20M_CANOPY = "canopy/h_canopy_20m"
LAYOUTS = (
    GranuleLayout(
        ATL08,
        ICESAT2_BEAMS,
        "/land_segments",
        ("longitude", "latitude", "terrain/h_te_best_fit"),
        (
            _TIME,
            Variable("segment_id_beg", "count"),
            Variable("terrain/h_te_median"),
            Variable("terrain/h_te_uncertainty", needed=True),
            Variable("terrain/n_te_photons", "count"),
            Variable("terrain/terrain_slope"),
            Variable("canopy/h_canopy", needed=True),
            Variable("canopy/h_canopy_uncertainty", needed=True),
            Variable("canopy/n_ca_photons", "count"),
            Variable("dem_h"),
            *(
                Variable(name, "flag", needed=True)
                for name in ("cloud_flag_atm", "msw_flag", "segment_snowcover", "segment_watermask", "terrain_flg")
            ),
            Variable("night_flag", "flag", needed=True),
            *(Variable(name, "flag") for name in ("layer_flag", "urban_flag", "sat_flag", "segment_landcover")),
        ),
        "h_canopy",
    ),
    GranuleLayout(
        ATL06,
        ICESAT2_BEAMS,
        "/land_ice_segments",
        ("longitude", "latitude", "h_li"),
        (
            _TIME,
            Variable("segment_id", "count"),
            Variable("atl06_quality_summary", "flag", needed=True),
            Variable("h_li_sigma"),
            Variable("sigma_geo_h"),
            Variable("fit_statistics/dh_fit_dx"),
            Variable("fit_statistics/n_fit_photons", "count"),
            Variable("geophysical/cloud_flg_atm", "flag"),
            Variable("geophysical/solar_elevation"),
            Variable("dem/dem_h"),
        ),
    ),
    GranuleLayout(
        GEDI,
        GEDI_BEAMS,
        "",
        ("lon_lowestmode", "lat_lowestmode", "elev_lowestmode"),
        (
            _TIME,
            Variable("shot_number", "count"),
            Variable(GEDI_QUALITY[0], "flag", needed=True, others=GEDI_QUALITY[1:]),
            Variable("degrade_flag", "count", needed=True, others=("geolocation/degrade_flag",)),
            Variable("sensitivity", needed=True),
            Variable("surface_flag", "flag"),
            Variable("solar_elevation"),
            Variable("num_detectedmodes", "count"),
            Variable("elev_highestreturn"),
            Variable("rh", column=98),
            Variable("digital_elevation_model"),
            Variable("digital_elevation_model_srtm"),
        ),
        "rh98",
    ),
)
