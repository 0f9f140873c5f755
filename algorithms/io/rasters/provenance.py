"""What passes from a raster to every raster that is made from it: data credits, and the points it was fitted to."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from ...core.credits import geoid_credit
from ...core.fingerprint import SIZE
from ...core.progress import running_job

CREDITS_ITEM = "ALTIDEM_CREDITS"
FITTED_POINTS_ITEM = "ALTIDEM_FITTED_POINTS"
CLOSE_FIT_ITEM = "ALTIDEM_ERROR_BETWEEN_POINTS"
_SEPARATOR = " | "


def credits_of(dataset: Any) -> list[str]:
    return list(filter(None, (dataset.GetMetadataItem(CREDITS_ITEM) or "").split(_SEPARATOR)))


def credits_of_geoid(dataset: Any) -> list[str]:
    """A whole grid is installed unchanged, so its credit is its own copyright notice, unless it needs none."""
    notice = dataset.GetMetadataItem("TIFFTAG_COPYRIGHT") or ""
    needs_credit = notice and "public domain" not in notice.lower()
    name = os.path.basename(dataset.GetDescription())
    return credits_of(dataset) or ([geoid_credit(name, notice)] if needs_credit else [])


def fitted_points_in(metadata: Mapping[str, str]) -> set[int]:
    """The fingerprint in a raster's metadata; empty if there is none."""
    return {int(word, 16) for word in re.findall(r"\b[0-9a-f]{1,10}\b", metadata.get(FITTED_POINTS_ITEM, ""))}


def close_fit_in(metadata: Mapping[str, str]) -> list[float]:
    """The raster's RMSE in metres between its fitted points, if it follows them too closely to be checked there."""
    return [float(number) for number in re.findall(r"^\d+\.\d+$", metadata.get(CLOSE_FIT_ITEM, ""))]


def inherit_provenance(dataset: Any) -> None:
    """Hand an input's provenance to the running job."""
    job = running_job()
    job.credit(*credits_of(dataset))
    job.fitted_points.update(fitted_points_in(dataset.GetMetadata() or {}))
    job.close_fits.extend(close_fit_in(dataset.GetMetadata() or {}))


def note_provenance(dataset: Any) -> None:
    """Write the running job's provenance into the metadata of a new raster."""
    job = running_job()
    if job.credits:
        dataset.SetMetadataItem(CREDITS_ITEM, _SEPARATOR.join(job.credits))
    if job.fitted_points:
        hashes = sorted(job.fitted_points)[:SIZE]
        dataset.SetMetadataItem(FITTED_POINTS_ITEM, " ".join(f"{value:x}" for value in hashes))
    if job.close_fits:
        dataset.SetMetadataItem(CLOSE_FIT_ITEM, f"{max(job.close_fits):.3f}")
