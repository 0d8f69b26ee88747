import shutil
import subprocess

import pytest


@pytest.fixture
def poppler(tmp_path):
    """Runs one of Poppler's programs, an independent reader, on a PDF and returns what it prints."""
    if not (shutil.which("pdftotext") and shutil.which("pdfsig")):
        pytest.skip("Poppler is not installed")

    def run(program, pdf, *after):
        (tmp_path / "report.pdf").write_bytes(pdf)
        return subprocess.run([program, tmp_path / "report.pdf", *after], capture_output=True, text=True).stdout

    return run


@pytest.fixture
def pages_of(poppler):
    """In the order of writing: by layout, a watermark and wrapped cells would fall between the words of a row."""
    return lambda pdf: [" ".join(page.split()) for page in poppler("pdftotext", pdf, "-raw", "-").split("\f")[:-1]]


@pytest.fixture
def blank_plots(monkeypatch):
    """Drawing takes most of a PDF's time, and tests of the review do not look at it."""
    blank = b'<svg xmlns="http://www.w3.org/2000/svg" width="100" height="10"/>'
    monkeypatch.setattr("labsys.reports.pdf.figure_svg", lambda plot: blank)
