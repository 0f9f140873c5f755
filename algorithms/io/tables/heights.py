"""What a table's column of heights means: its unit and its vertical datum, each put on record with its source."""

from __future__ import annotations

import re

from ...core.columns import PRODUCT_HEIGHT_NAMES, columns_among, is_ellipsoidal
from ...core.meaning import Answer, assumed, chosen_by_user
from ...core.progress import declare, warn
from ...core.text import tr
from ...core.units import METRE
from ..geodesy.datums import ELLIPSOID, UNKNOWN, Datum, declared_datum, warn_if_depths
from ..geodesy.units import UnitClaim

_NAMED_GEOIDS = {"egm96": r"egm(19)?96", "egm2008": r"egm(20)?08"}
_SEA_LEVEL = re.compile("海拔|正常高|正高|ortho|msl|masl|geoid|egm|navd|ngvd")


def unit_claims(column: str, crs: str) -> list[UnitClaim]:
    """What a column's name and the CRS say of the height unit, for `settle_unit`. The name comes first."""
    claims = [UnitClaim.of_column(column), UnitClaim.of_crs(crs)]
    if columns_among([column], PRODUCT_HEIGHT_NAMES):
        claims.insert(1, product_unit())
    return claims


def product_unit() -> UnitClaim:
    return UnitClaim(METRE, product_definition())


def product_definition() -> str:
    """The source of an answer that a laser product's documents give."""
    return tr("the product's definition")


def column_datum(column: str) -> Datum:
    """The datum that the name of a column of heights gives, if any."""
    geoids = (Datum(kind) for kind, mark in _NAMED_GEOIDS.items() if re.search(mark, _letters(column)))
    return next(geoids, ELLIPSOID if is_ellipsoidal(column) else UNKNOWN)


def _letters(column: str) -> str:
    return re.sub(r"[\W_]+", "", column.casefold())


def settle_datum(name: str, column: str, crs: str, chosen: Datum, otherwise: Datum = UNKNOWN) -> Datum:
    """The user's choice, else the datum that the column's name gives, else the CRS's datum, else ``otherwise``."""
    candidates = (
        (chosen, chosen_by_user()),
        (column_datum(column), UnitClaim.of_column(column).source),
        (declared_datum(crs), tr("the CRS")),
    )
    datum, source = next((pair for pair in candidates if pair[0].known), (otherwise, assumed()))
    datum = chosen.otherwise(datum)
    declare(name, datum=Answer(datum.label, source))
    warn_if_depths(crs, name)
    if datum.kind == "ellipsoid" and not chosen.known and _SEA_LEVEL.search(_letters(column)):
        warn(
            tr(
                "{name}: the column {column} seems to hold heights above sea level, but they are taken as "
                "ellipsoidal. If that is wrong, choose their vertical datum.",
                name=name,
                column=column,
            )
        )
    return datum
