"""One table, map and report from the result files of many runs, worst first."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.correction.checked import named_numbers, numbers
from ..core.errors import AltiDemError
from ..core.grid import Grid
from ..core.text import tr
from ..io.geodesy.crs import WGS84, transform
from ..io.rasters.raster import open_raster
from ..io.reports import plots
from ..io.reports.report import Report, digits_for
from ..io.reports.result import Result, read_result
from ..io.vectors.shapes import Shapes, polygon_wkb
from .runtime.job import Job, Records

# A column, and the figures that it is taken from: the first that a run has.
_FIGURES = {
    "rmse": ("RMSE_AFTER", "RMSE"),
    "rmse_before": ("RMSE_BEFORE",),
    "nmad": ("NMAD_AFTER", "NMAD", "STABLE_NMAD"),
    "count": ("COUNT",),
    "dx": ("DX",),
    "dy": ("DY",),
    "dz": ("DZ",),
    "volume": ("VOLUME",),
    "vol_sigma": ("VOLUME_SIGMA",),
}
# The inputs that name a run's main raster.
_MAIN_INPUTS = ("dem", "dsm", "after", "layers")
_MOST_LABELLED = 40


@dataclass(frozen=True)
class _BatchEntry:
    """A result file; or the ``problem`` why it cannot be read."""

    path: Path
    result: Result
    problem: str = ""

    @property
    def raster(self) -> str:
        found = next(filter(None, map(self.result.inputs.get, _MAIN_INPUTS)), "")
        found = found[0] if isinstance(found, list) else found
        return str(found.get("path", "") if isinstance(found, dict) else found)

    @property
    def messages(self) -> list[str]:
        return [self.problem] if self.problem else list(map(str, self.result.warnings))

    def figure(self, column: str) -> float:
        values = map(self.result.figures.get, _FIGURES[column])
        return next(
            (float(value) for value in values if isinstance(value, (int, float)) and abs(value) < 1e300), math.nan
        )

    @property
    def rank(self) -> tuple[Any, ...]:
        """By the error that is left. Runs without one come after those, and files that cannot be read last."""
        error = next((value for value in map(self.figure, ("rmse", "nmad")) if not math.isnan(value)), -1.0)
        return bool(self.problem), -error, -len(self.messages), str(self.path)

    def outline(self) -> np.ndarray | None:
        """Rows of longitude and latitude: of the grid that the file holds, or else of its raster, if that is there."""
        with suppress(AltiDemError, KeyError, TypeError, ValueError):
            frame = (
                self.result.details.get("transform", {}).get("frame")
                if isinstance(self.result.details.get("transform"), dict)
                else None
            )
            if frame:
                width, height = map(int, named_numbers(frame, "width", "height"))
                grid = Grid(width, height, numbers(frame["transform"], 6), str(frame["crs"]))
            elif os.path.isfile(self.raster):
                grid = open_raster(self.raster).grid
            else:
                return None
            longitude, latitude = transform(*grid.outline(9), grid.crs, WGS84)
            if np.isfinite(longitude + latitude).all():
                return np.column_stack([np.degrees(np.unwrap(np.radians(longitude))), latitude])
        return None

    def row(self, rank: int) -> dict[str, Any]:
        return {
            "rank": rank,
            "name": Path(self.raster.replace("\\", "/")).stem or self.path.stem,
            "algorithm": self.result.algorithm,
            "status": "unreadable" if self.problem else "warning" if self.messages else "ok",
            **{column: self.figure(column) for column in _FIGURES},
            "steps": str(self.result.figures.get("STEPS") or ""),
            "warnings": " ".join(self.messages),
            "file": str(self.path),
        }


def result_files(sources: Sequence[str]) -> list[Path]:
    """The files themselves, and the JSON files in any folders and below them."""
    found: list[Path] = []
    for path in map(Path, sources):
        found += sorted(each for each in path.rglob("*") if each.suffix.lower() == ".json") if path.is_dir() else [path]
    return list(dict.fromkeys(found))


def summarise_results(files: Sequence[Path], records: Records, job: Job) -> tuple[Result, Shapes]:
    """The result, and a footprint for each run with its figures. An earlier summary among the files is left out."""
    runs = []
    for number, path in enumerate(files):
        job.step(0.8 * number / len(files))
        try:
            runs.append(_BatchEntry(path, read_result(path)))
        except AltiDemError as error:
            runs.append(_BatchEntry(path, Result(""), str(error)))
    runs = sorted((run for run in runs if run.result.algorithm != "summariseresults"), key=lambda run: run.rank)
    if all(run.problem for run in runs):
        cure = tr(
            "There is no result file to summarise. Choose the JSON files that runs wrote as RESULT, or their folder."
        )
        raise AltiDemError(" ".join([cure, *(run.problem for run in runs[:1])]))
    for run in runs:
        if run.problem:
            job.warn(run.problem)

    rows = [run.row(rank) for rank, run in enumerate(runs, 1)]
    outlines = [run.outline() for run in runs]
    statuses = [row["status"] for row in rows]
    figures = {"COUNT": len(rows) - statuses.count("unreadable"), "WARNING_COUNT": statuses.count("warning")}
    figures["UNREADABLE_COUNT"] = statuses.count("unreadable")
    job.info(_summary(rows, figures))
    result = Result("summariseresults", {"files": list(map(str, files))}, {}, figures, {"runs": rows})
    shapes = Shapes(tuple(b"" if ring is None else polygon_wkb(ring) for ring in outlines), WGS84).with_rows(rows)
    return records.write(result, partial(_report, runs, rows, outlines, figures), job), shapes


def _summary(rows: list[dict[str, Any]], figures: dict[str, int]) -> str:
    summary = tr(
        "{count:,} runs were read, and {warned:,} of them have warnings.",
        count=figures["COUNT"],
        warned=figures["WARNING_COUNT"],
    )
    errors = [row["rmse"] for row in rows if not math.isnan(row["rmse"])]
    if not errors:
        return summary
    worst = next(row for row in rows if not math.isnan(row["rmse"]))
    found = tr(
        "The median RMSE is {median:.2f} m, and the worst is {worst:.2f} m, of {name}.",
        median=np.median(errors),
        worst=worst["rmse"],
        name=worst["name"],
    )
    return f"{summary} {found}"


def _report(
    runs: list[_BatchEntry], rows: list[dict[str, Any]], outlines: list[np.ndarray | None], figures: dict[str, int]
) -> Report:
    report = Report(tr("Summary of results"))
    report.verdict(_summary(rows, figures), good=not any(run.messages for run in runs))
    report.heading(tr("The runs, worst first"))
    labels = {
        "rmse_before": tr("RMSE before (m)"),
        "rmse": tr("RMSE after (m)"),
        "dx": "DX (m)",
        "dy": "DY (m)",
        "dz": "DZ (m)",
        "volume": tr("Volume (m³)"),
    }
    shown = [key for key in labels if any(not math.isnan(row[key]) for row in rows)]
    report.table(
        ["#", tr("Name"), tr("Algorithm"), *map(labels.__getitem__, shown), tr("Warnings")],
        [
            [row["rank"], row["name"], row["algorithm"], *map(row.get, shown), len(run.messages)]
            for run, row in zip(runs, rows)
        ],
        digits_for(*(row["rmse"] for row in rows)),
        marked=[index for index, run in enumerate(runs) if run.messages],
        unfolded=True,
    )
    placed = [(row, ring) for row, ring in zip(rows, outlines) if ring is not None]
    if placed:
        _add_map(report, placed)
    for run, row in zip(runs, rows):
        if run.messages:
            report.heading(f"{row['rank']}. {row['name']}")
        for message in run.messages:
            report.paragraph(message)
    return report


def _add_map(report: Report, placed: list[tuple[dict[str, Any], np.ndarray]]) -> None:
    figure, axes = plots.new_figure(width=7.5, height=5.5)
    centres = np.array([ring.mean(axis=0) for _, ring in placed])
    for (row, ring), centre in zip(placed, centres):
        axes.plot(*ring.T, color=plots.RED if row["warnings"] else plots.GREY, linewidth=0.9)
        if row["rank"] <= _MOST_LABELLED:
            axes.annotate(str(row["rank"]), centre, xytext=(5, 5), textcoords="offset points", fontsize="small")
    errors = np.array([row["rmse"] for row, _ in placed])
    axes.plot(*centres.T, ".", color=plots.GREY, zorder=1)
    if np.isfinite(errors).any():
        dots = axes.scatter(*centres.T, c=errors, cmap=plots.SEQUENTIAL, vmin=0, zorder=3)
        figure.colorbar(dots, ax=axes, label=tr("RMSE after (m)"), shrink=0.8)
    axes.set(xlabel=tr("Longitude (°)"), ylabel=tr("Latitude (°)"))
    axes.set_aspect(1 / max(math.cos(math.radians(centres[:, 1].mean())), 0.05), adjustable="datalim")
    axes.ticklabel_format(useOffset=False)
    report.figure(figure, tr("Where the runs lie, with their numbers. Those with warnings have a red outline."))
