from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class SummariseResults(Algorithm):
    def displayName(self) -> str:
        return tr("Summarise results")

    def help(self) -> str:
        return tr(
            "Makes one table, map and report from the result files of many runs, such as a batch run of 'Correct DEM' "
            "(correctdem). The runs with the largest remaining error come first, and each has its warnings. A file "
            "that cannot be read is listed last, and does not stop the others.\n\n"
            "Example: correct forty DEMs in batch mode with a result file for each, then choose their folder here to "
            "see which of them need another look."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.files("FILES", tr("Result files"), optional=True),
            parameters.folder("FOLDER", tr("Folder of result files")),
            parameters.feature_output("OUTPUT", tr("Summary of results"), "polygon"),
            *parameters.records(),
            *parameters.figures(
                COUNT=tr("Runs"),
                WARNING_COUNT=tr("Runs with warnings"),
                UNREADABLE_COUNT=tr("Files that cannot be read"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.batch import result_files, summarise_results

        files = result_files([*run.files("FILES"), *filter(None, [run.file("FOLDER")])])
        own = str(run.parameters.get("RESULT"))
        run.outputs.protect(str(path) for path in files if str(path) != own)
        result, runs = summarise_results(files, run.records(), run.job)
        run.outputs.features("OUTPUT", runs, styles.Style("sequential", "rmse"), "Polygon")
        return result.figures
