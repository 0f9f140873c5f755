"""Reports as PDF files, read back by poppler."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import ROOT
from support.calls import Call
from support.drone_site import DroneSite, pdf_pages


@pytest.fixture(scope="module")
def long_report(run, tmp_path_factory):
    site = DroneSite(tmp_path_factory.mktemp("site"), count=150)
    site.names[0] = "<b>A&B"
    run("assessaccuracy", **site.inputs(), PROJECT="Quarry <north> & field", REPORT=site.folder / "report.html")
    return site, site.folder / "report.html"


def test_a_long_table_runs_over_numbered_a4_pages_under_its_header(long_report, tmp_path):
    from altidem.algorithms.toolbox.pdf import write_pdf

    site, report = long_report
    write_pdf(report, tmp_path / "report.pdf")
    assert re.search(rb"/MediaBox \[0 0 595\.?\d* 842", (tmp_path / "report.pdf").read_bytes())
    pages = pdf_pages(tmp_path / "report.pdf")
    assert [page.endswith(f"Page {n} of {len(pages)}") for n, page in enumerate(pages, 1)] == [True] * len(pages)
    assert "Accuracy certificate Project Quarry <north> & field" in pages[0]
    assert pages[0].index("Signature") > pages[0].index("RMSE (m)")
    assert pages[1].startswith("Details of the run")
    with_rows = [page for page in pages if re.search(r"GCP-\d+ Check", page)]
    assert len(with_rows) >= 3
    assert all("Name Role" in page for page in with_rows)
    assert re.findall(r"(\S+) Check 500\d{3}\.\d{3}", " ".join(pages)) == site.names


def test_the_html_itself_may_be_given(long_report, tmp_path):
    from altidem.algorithms.toolbox.pdf import write_pdf

    write_pdf(long_report[1].read_text("utf-8"), tmp_path / "report.pdf")
    assert "Accuracy certificate" in pdf_pages(tmp_path / "report.pdf")[0]


@pytest.mark.parametrize(("content", "message"), [(None, "cannot be read"), ("<p>Hello", "not an AltiDEM report")])
def test_other_files_are_refused(qgis, tmp_path, content, message):
    from altidem.algorithms.core.errors import AltiDemError
    from altidem.algorithms.toolbox.pdf import write_pdf

    if content:
        (tmp_path / "page.html").write_text(content)
    with pytest.raises(AltiDemError, match=message):
        write_pdf(tmp_path / "page.html", tmp_path / "page.pdf")
    assert not (tmp_path / "page.pdf").exists()


def test_chinese_can_be_searched_for_or_its_missing_font_is_named(run, tmp_path):
    """Fonts draw 石, 高 and 长 with the glyphs of radicals."""
    out = run("assessaccuracy", **DroneSite(tmp_path).inputs(), PROJECT="长山采石场高程", REPORT=tmp_path / "r.PDF")
    is_shown = "长山采石场高程" in pdf_pages(tmp_path / "r.PDF")[0]
    assert is_shown != any("No installed font" in warning for warning in out.warnings)


@pytest.mark.parametrize("name", ["correctdem", "fusedems", "elevationchange"])
def test_algorithms_write_a_pdf_from_a_worker_thread(qgis, small_inputs, tmp_path, name):
    call = Call(name, small_inputs, tmp_path)
    call.outputs["REPORT"] = tmp_path / "report.pdf"
    with ThreadPoolExecutor(1) as pool:
        pool.submit(call.prepared(lambda feedback: None)).result()
    assert b"/Subtype /Image" in call.outputs["REPORT"].read_bytes()
    assert f"altidem:{name}" in pdf_pages(call.outputs["REPORT"])[-1]


def test_html_stays_the_default_and_the_results_viewer_gets_either(qgis):
    for algorithm in qgis.processingRegistry().providerById("altidem").algorithms():
        if (report := algorithm.parameterDefinition("REPORT")) is not None:
            assert report.defaultFileExtension() == "html"
            assert "*.pdf" in report.fileFilter()
            assert algorithm.outputDefinition("REPORT").type() == "outputHtml"


def test_without_an_application_there_is_an_error_and_no_crash(long_report, tmp_path):
    script = "import support, sys; from altidem.algorithms.toolbox.pdf import write_pdf; write_pdf(*sys.argv[1:])"
    command = [sys.executable, "-c", script, str(long_report[1]), str(tmp_path / "r.pdf")]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "Start a QgsApplication first" in done.stderr


def test_the_python_functions_do_not_write_html_into_a_pdf_file(long_report, tmp_path):
    import altidem
    from altidem.algorithms.core.errors import AltiDemError

    site = long_report[0]
    with pytest.raises(AltiDemError, match="write the report as HTML"):
        altidem.fit_correction(site.dem, site.folder / "survey.gpkg", report=tmp_path / "r.pdf")
    assert not list(tmp_path.iterdir())
