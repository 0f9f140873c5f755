"""A correction as one value, which goes to and from a result file.

A plain shift, with or without rotations, is DX, DY and DZ with a ``transform``. Any other correction has ``parts`` in
its ``transform`` and no ``rotation``, so that a release which knows only shifts refuses it instead of applying a part.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.correction.bases import PerGroup
from ...core.correction.checked import named_numbers, numbers, require
from ...core.correction.components.shift import translation
from ...core.correction.model import Model
from ...core.correction.places import EAST, NORTH, UP, Places
from ...core.correction.stored import model_record, restore_model
from ...core.correction.uncertainty import Uncertainty
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.registration.shift import Shift
from ...core.rounding import plus_minus
from ...core.text import tr
from ...io.geodesy.crs import ground_scale
from ...io.geodesy.datums import Datum, noted_datum
from ...io.reports.result import Result, read_result, write_result
from ...io.system.files import PathLike
from .zones import Zoning

if TYPE_CHECKING:
    from ..runtime.job import Job

# The fitted area reaches this many cells beyond the DEM and its shift.
_MARGIN_CELLS = 10
# Beyond it the correction fades to its mean over this share of the DEM's longer side.
_FADE = 0.1
# The limits of a stored scale factor, and of the area of a stored grid's cell.
_LEAST_SCALE = 0.1
_MOST_SCALE = 10.0
_LEAST_CELL_AREA = 1e-24


@dataclass(frozen=True)
class StoredHeights:
    """The height unit and the vertical datum that the run settled for its DEM, and the datum of its output."""

    unit: float | None
    datum_before: Datum
    datum_after: Datum


@dataclass(frozen=True, repr=False)
class Correction:
    """What to add to a DEM. ``print`` it to see what was found, how large it was, and how sure that is.

    Its public parts are `figures`, `warnings`, `apply`, `save`, `load`, `displacement` and `covariance`. ``shift`` is
    the mean of the ``model`` over the grid ``frame`` that it was fitted on, which also holds the zones. ``result`` is
    the record of the run that found it.
    """

    shift: Shift
    model: Model
    frame: Grid | None = None
    zoning: Zoning | None = None
    uncertainty: Uncertainty | None = None
    heights: StoredHeights | None = None
    result: Result = field(default_factory=lambda: Result("correctdem"))

    @property
    def figures(self) -> dict[str, Any]:
        """The outputs of the run, such as ``STEPS``, ``DX``, ``SIGMA_X`` and ``RMSE_AFTER``."""
        return dict(self.result.figures)

    @property
    def warnings(self) -> list[str]:
        return list(self.result.warnings)

    def __repr__(self) -> str:
        shift = self.shift
        details = self.result.details
        mean = tr(
            "Mean correction (± one standard error): {east} m east, {north} m north, {up} m up.",
            east=plus_minus(shift.dx, shift.sigma_x, signed=True),
            north=plus_minus(shift.dy, shift.sigma_y, signed=True),
            up=plus_minus(shift.dz, shift.sigma_z, signed=True),
        )
        found = [f"- {step.get('label')}: {step.get('size')}" for step in details.get("steps", [])]
        warnings = [tr("Warning: {text}", text=text) for text in self.warnings]
        return "\n".join(filter(None, [details.get("summary"), *found, mean, *details.get("left", []), *warnings]))

    def apply(self, dem: PathLike, output: PathLike, *, keep_grid: bool = False, job: Job | None = None) -> None:
        """Write a corrected copy of the DEM that this was fitted on, or of a tile of it, as ``applyshift`` does."""
        from ..api.correcting import apply_correction  # which imports this module

        apply_correction(self, dem, output, keep_grid, job)

    def save(self, path: PathLike) -> None:
        """Write a result file, which `load` and ``applyshift`` read."""
        write_result(path, self.result)

    @classmethod
    def load(cls, path: PathLike) -> Correction:
        """Read the result file of a correction or of a co-registration."""
        result = read_result(path)
        try:
            return _restored(result)
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError):
            raise AltiDemError(
                tr("{path} holds no shift. Choose the RESULT of a co-registration or of profile matching.", path=path)
            ) from None

    def displacement(self, x: Sequence[float], y: Sequence[float], height: Any = math.nan) -> np.ndarray:
        """Rows of the metres east, north and up that are added at map coordinates in the DEM's CRS.

        Give the DEM's ``height`` there if the bias depends on it. The resolution step is not included.
        """
        places = self._at(x, y, height)
        return np.column_stack([np.broadcast_to(self.along(axis, places), places.shape) for axis in (EAST, NORTH, UP)])

    def covariance(self, x: Sequence[float], y: Sequence[float], height: Any = math.nan) -> np.ndarray:
        """A 3 × 3 matrix in m² for each row of `displacement`. It holds inside the DEM that was fitted."""
        if self.uncertainty is None:
            raise AltiDemError(tr("This result file holds no uncertainty. Run Correct DEM again to get one."))
        return self.uncertainty.displacement(self._at(x, y, height))

    def _at(self, x: Sequence[float], y: Sequence[float], height: Any) -> Places:
        if self.frame is None or not self.shift.is_translation:
            raise AltiDemError(
                tr("This result file can be applied, but gives no displacement. Use one of Correct DEM.")
            )
        places = self.places(*self.frame.to_pixel(np.atleast_1d(x), np.atleast_1d(y)))
        return replace(places, height=np.broadcast_to(np.asarray(height, float), places.shape))

    @property
    def grid(self) -> Grid:
        """The ``frame``, which every correction has that is more than a shift."""
        if self.frame is None:
            raise ValueError("A shift of the first release has no frame.")
        return self.frame

    def places(self, column: np.ndarray, row: np.ndarray) -> Places:
        """Of pixel positions on the frame. What cannot be placed on it is put at its first cell."""
        scale = ground_scale(self.grid)
        column, row = np.nan_to_num(column, posinf=0), np.nan_to_num(row, posinf=0)
        x, y = (values.astype(np.float32) for values in scale.along_axes(column, row))
        if self.zoning is None:
            return Places(x, y)
        # Zones were drawn on the DEM as it lay before the shift.
        across, down = scale.cells(*self.model.translation[:2])
        return Places(x, y, zone=self.zoning.nearest(column - across, row - down) + 1)

    def along(self, axis: int, places: Places) -> Any:
        """The metres that are added along one axis. Outside the fitted area they fade to their mean."""
        values = self.model.along(axis, places)
        beyond = self.beyond(places)
        if not (np.ndim(values) and np.any(beyond)):
            return values
        mean = (self.shift.dx, self.shift.dy, self.shift.dz)[axis]
        return values + (mean - values) * beyond**2 * (3 - 2 * beyond)

    def beyond(self, places: Places) -> Any:
        """How far places lie outside the fitted area: from 0 at its edge to 1 where only the mean is left."""
        scale = ground_scale(self.grid)
        width, height = (float(side) for side in scale.along_axes(self.grid.width, self.grid.height))
        margin = math.hypot(self.shift.dx, self.shift.dy) + _MARGIN_CELLS * scale.cell_size
        across = np.maximum(np.abs(places.x - width / 2) - width / 2 - margin, 0)
        down = np.maximum(np.abs(places.y - height / 2) - height / 2 - margin, 0)
        if not (across.any() or down.any()):
            return 0.0
        return np.minimum(np.hypot(across, down) / (_FADE * max(width, height)), 1)

    def lifted(self, metres: float) -> Correction:
        return replace(self, shift=replace(self.shift, dz=self.shift.dz + metres), model=self.model.lifted(metres))

    def details(self) -> dict[str, Any]:
        """What a result's ``details`` need, beside DX, DY and DZ, for the correction to be loaded again."""
        transform: dict[str, Any] = {"frame": self.frame}
        if self.model.is_plain_shift:
            transform.update(rotation=self.shift.rotation, scale=self.shift.scale, pivot=self.shift.pivot)
        else:
            transform.update(parts=model_record(self.model))
        if self.zoning is not None:
            transform.update(zones=self.zoning.record())
        details = {"transform": transform}
        if self.heights is not None:
            before, after = self.heights.datum_before, self.heights.datum_after
            details["heights"] = {"unit": self.heights.unit, "datum_before": before.note, "datum_after": after.note}
        if self.uncertainty is not None:
            details["uncertainty"] = self.uncertainty.record()
        return details


def _restored(result: Result) -> Correction:
    """Every number is checked, since the file may have been edited."""
    details = result.details
    move = named_numbers(result.figures, "DX", "DY", "DZ")
    sigmas = (result.figures.get(name) for name in ("SIGMA_X", "SIGMA_Y", "SIGMA_Z"))
    shift = Shift(*move, *(sigma if isinstance(sigma, float) else math.nan for sigma in sigmas))
    correction = Correction(shift, translation(*move), result=result)
    if "heights" in details:
        correction = replace(correction, heights=_heights(details["heights"]))
    if "uncertainty" in details:
        correction = replace(correction, uncertainty=Uncertainty.restore(details["uncertainty"]))
    return _with_transform(correction, details["transform"]) if "transform" in details else correction


def _heights(record: Any) -> StoredHeights:
    unit = None if record["unit"] is None else named_numbers(record, "unit")[0]
    require(unit is None or unit > 0)
    return StoredHeights(unit, noted_datum(record["datum_before"]), noted_datum(record["datum_after"]))


def _with_transform(correction: Correction, transform: Any) -> Correction:
    grid = transform["frame"]
    width, height = named_numbers(grid, "width", "height")
    frame = Grid(int(width), int(height), numbers(grid["transform"], 6), str(grid["crs"]))
    require(min(frame.width, frame.height) >= 1 and abs(np.linalg.det(frame.matrix)) >= _LEAST_CELL_AREA)
    if "parts" not in transform:
        (scale,) = named_numbers(transform, "scale")
        require(_LEAST_SCALE < scale < _MOST_SCALE)
        rotation = numbers(transform["rotation"], 3)
        pivot = numbers(transform["pivot"], 3)
        shift = replace(correction.shift, rotation=rotation, scale=scale, pivot=pivot)
        return replace(correction, frame=frame, shift=shift)
    model = restore_model(transform["parts"])
    zoning = Zoning.restore(transform["zones"]) if "zones" in transform else None
    for part in model.parts:
        require(not isinstance(part.basis, PerGroup) or (zoning and zoning.zone_of.max() + 2 <= part.basis.size))
    return replace(correction, frame=frame, model=model, zoning=zoning)
