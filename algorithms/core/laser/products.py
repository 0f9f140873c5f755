"""The values of the ``product`` attribute, and how a product is told from its variables' names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..columns import first_column
from ..points import Points, factorise

ATL03 = "ATL03"
ATL06 = "ATL06"
ATL08 = "ATL08"
GEDI = "GEDI L2A"
TABLE = "table"
# These come only as tables, and have no filter of their own.
ATL13 = "ATL13"
ATL24 = "ATL24"
ICESAT1 = "ICESat-1"
GEDI_QUALITY = ("quality_flag", "l2a_quality_flag_rel3", "l2a_quality_flag_rel2", "l2_quality_flag")
GEDI_POWER_BEAMS = ("BEAM0101", "BEAM0110", "BEAM1000", "BEAM1011")
PHOTON_CONFIDENCE = ("signal_conf_ph", "confidence code", "atl03_cnf")
_FILTERED = (ATL03, ATL06, ATL08, GEDI)
# The first match holds. Photons may carry ATL08's variables, and fitted segments the photons' mean confidence.
_MARKS = (
    (ATL24, ("ortho_h", "ellipse_h")),
    (ATL03, ("h_ph", "photon height", "atl03_cnf", "atl08_class", "classed_pc_flag")),
    (ATL08, ("h_te_best_fit", "h_te_median", "h_te_mean", "h_te_interp", "h_te_uncertainty", "h_canopy")),
    (GEDI, ("elev_lowestmode", "elevationlm", "lat_lowestmode", "degrade_flag", "shot_number")),
    (ATL06, ("h_li", "atl06_quality_summary", "n_fit_photons", "h_sigma")),
    (ATL03, ("signal_conf_ph",)),
    (ATL13, ("ht_water_surf",)),
    (ICESAT1, ("d_elev", "d_deltaEllip")),
)
# From release 007 the tens of ``quality_ph`` say how saturated the shot was, and the units name the artefact.
_SATURATION_STEP = 10
# Metres of ground that one height stands for: a footprint, or a segment along the track.
_FOOTPRINTS = {ATL03: 11.0, ATL06: 40.0, ATL08: 100.0, GEDI: 25.0}
# So many points, spread over all, tell their product.
_ROWS_CHECKED = 1000


def product_named_by(columns: Sequence[str]) -> str:
    """The product that a table's columns belong to, or `TABLE`."""
    found = next((product for product, marks in _MARKS if first_column(columns, marks)), TABLE)
    # Surveyors also call a column ortho_h, but only ATL24 gives photons' positions beside it.
    return TABLE if found == ATL24 and not first_column(columns, ("lat_ph", "class_ph")) else found


def is_photon_artefact(quality_ph: np.ndarray) -> np.ndarray:
    """Whether ATL03 flags a photon as an afterpulse, an impulse response, an echo, or a burst or streak of noise.

    >>> is_photon_artefact(np.array([0, 1, 10, 12, 20, 25])).tolist()
    [False, True, False, True, False, True]
    """
    return quality_ph % _SATURATION_STEP != 0


def rows_of(points: Points, products: Sequence[str]) -> np.ndarray:
    """Which points are of these products. Without a ``product`` attribute, the attributes' names decide."""
    column = points.column("product")
    if column is None:
        column = constant_text(product_named_by(list(points.fields)), len(points))
    codes, labels = factorise(column)
    return np.array([(label if label in _FILTERED else TABLE) in products for label in labels], bool)[codes]


def footprint(points: Points) -> float:
    """The metres of ground that most of the points' heights stand for; 0 if they are of no known product."""
    some = points.take(slice(None, None, len(points) // _ROWS_CHECKED + 1))
    return next((metres for product, metres in _FOOTPRINTS.items() if rows_of(some, (product,)).mean() > 0.5), 0.0)


def constant_text(text: str | None, count: int) -> np.ndarray:
    """A text column whose rows share one string."""
    column = np.empty(count, object)
    column[:] = text
    return column
