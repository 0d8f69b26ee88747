import json
import re
import zipfile

import pytest

from labsys.cli import main
from labsys.operations.version import labsys_version
from tests.labsys.operations.commands import labsys, probe
from tests.support.lab import ROOT

STORED = sorted((ROOT / "tests" / "fixtures").glob("lab-*.zip"))


def test_this_version_has_a_small_stored_lab_that_names_no_folder():
    path = ROOT / "tests" / "fixtures" / f"lab-{labsys_version()}.zip"
    assert path in STORED, "Run scripts/store-lab."
    assert path.stat().st_size < 400_000
    with zipfile.ZipFile(path) as stored:
        assert [
            name for name in stored.namelist() if re.search(rb"/(tmp|home|root|work|Users)/", stored.read(name))
        ] == []


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_lab_opens_with_the_same_verdicts(path, new_lab, capsys):
    lab = new_lab()
    assert "Restored the lab of" in labsys(lab, "restore", path)
    bundle = str(lab.home / "bundle.zip")
    pages, verdicts, integrity = probe(lab, f"result = walk_pages(), verdicts(), integrity({bundle!r})")

    assert {page: status for page, status in pages.items() if status >= 400} == {}
    assert {"/runs/1/", "/runs/2/", "/runs/2/files/1/", "/reports/1/", "/instruments/1/", "/audit/"} <= pages.keys()
    assert len(verdicts) == 2 and all(stored == today for stored, today in verdicts)
    assert verdicts[0] == ["pass", "pass"]
    serial, printed = probe(
        lab, "result = Run.objects.get(pk=1).sample.serial, str(Report.objects.get().serials.get())"
    )
    assert printed == serial
    assert set(integrity["chunks_match"]) == {True} and integrity["chain_broken_at"] is None
    assert main(["verify", bundle, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["runs"][0]["results"]["actual_capacity_ah"] == pytest.approx(208)


REVISE = """
from labsys.reports.scope import what_changed
from labsys.samples.models import Sample
from tests.labsys.reports.support import particulars, revised
from tests.support.reports import approve
old = Report.objects.get(pk=1)
unchanged = what_changed(old)
Sample.objects.filter(runs=1).update(serial="CORRECTED-1")
new = approve(revised(old), factories.user("engineer", "second"))
Path({bundle!r}).write_bytes(b"".join(report_bundle(new)))
result = unchanged, new.status, new.revision, particulars(new)["Serial number"], old.content["serials"]
"""


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_report_can_be_revised(path, new_lab):
    lab = new_lab()
    labsys(lab, "restore", path, "--last-report-number", "none")
    bundle = str(lab.home / "bundle.zip")
    *state, printed, serial = probe(lab, REVISE.format(bundle=bundle))
    assert (state, printed) == (["", "issued", 2], f"CORRECTED-1 (was {serial})")
    assert main(["verify", bundle]) == 0
