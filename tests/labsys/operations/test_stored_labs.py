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
