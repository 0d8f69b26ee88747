import json
import shutil
import tracemalloc
import zipfile
from types import SimpleNamespace

import pytest

from labsys.cli import main
from labsys.operations.archive import Backup
from labsys.operations.backup import back_up, last_backup
from labsys.series.models import Chunk, Series
from procedures.errors import InputError

pytestmark = pytest.mark.django_db(transaction=True)


@pytest.fixture(autouse=True)
def home(settings, tmp_path):
    settings.LABSYS_HOME = tmp_path / "home"
    (settings.LABSYS_HOME / "files").mkdir(parents=True)
    (settings.LABSYS_HOME / "files" / "note").write_text("as it was")
    return settings.LABSYS_HOME


def changed(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(members, manifest)
    with zipfile.ZipFile(path.with_name("changed.zip"), "w") as archive:
        for name, data in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)
    return path.with_name("changed.zip")


def test_a_damaged_or_newer_file_is_refused_with_its_cause(tmp_path, capsys):
    path = back_up(tmp_path / "lab.zip").path
    assert main(["restore", "--check", str(path)]) == 0
    assert "The backup is intact" in capsys.readouterr().out

    def misplace(members, manifest):
        members["files/../note"] = members["files/note"]
        manifest["members"]["files/../note"] = manifest["members"]["files/note"]

    causes = {
        "files/note does not match its hash": lambda members, _: members.update({"files/note": b"as it is!"}),
        "files/note cannot be read": lambda members, _: members.pop("files/note"),
        "contradicts itself": lambda _, manifest: manifest["members"].pop("tables/core_lab.rows"),
        "manifest.json cannot be read": lambda _, manifest: manifest.pop("migrations"),
        "not a place in a lab's folder": misplace,
        r"newer labsys \(9.0\)": lambda _, manifest: manifest.update(format_version=2, labsys_version="9.0"),
        "not a labsys backup": lambda _, manifest: manifest.update(format="other"),
    }
    for cause, change in causes.items():
        with pytest.raises(InputError, match=cause):
            Backup(changed(path, change))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        Backup(path)
    with pytest.raises(InputError, match="No such file"):
        Backup(tmp_path / "missing.zip")


def test_a_backup_replaces_nothing_and_is_remembered(home):
    assert last_backup() is None
    first, second = back_up(), back_up()
    assert set((home / "backups").iterdir()) == {first.path, second.path} and first.path != second.path
    assert last_backup() == second
    wrong = {first.path: "exists already", home / "no" / "b.zip": "does not exist", home / "files": "itself backed up"}
    for target, cause in wrong.items():
        with pytest.raises(InputError, match=cause):
            back_up(target)


def test_a_backup_that_would_fill_the_disk_leaves_nothing(home, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100_000_000))
    with pytest.raises(InputError, match="would fill the disk"):
        back_up()
    assert list((home / "backups").iterdir()) == [] and last_backup() is None


def test_memory_does_not_grow_with_the_samples():
    series, data = Series.objects.create(), bytes(100_000)
    for row in range(200):
        Chunk.objects.create(series=series, first_row=row, rows=1, start_s=0, end_s=0, sealed=True, data=data)
    tracemalloc.start()
    made = back_up()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert made.size_bytes > 20_000_000 > 4 * peak_bytes
