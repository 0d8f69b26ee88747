"""Upgrading, and restoring what does not fit. Each test has a database of its own."""

import pytest

from tests.support.lab import RunningLab

# An earlier version: content types still have a name, which a later migration drops, and most apps are yet to come.
EARLIER_LAB = """
from labsys.operations.migrating import *
with one_transaction():
    models = migrate_only({("contenttypes", "0001_initial"), ("core", "0001_initial")})
    models.get_model("contenttypes.ContentType").objects.create(name="Old", app_label="old", model="thing")
    models.get_model("core.Lab").objects.create(pk=1, name="Earlier lab")
"""
FAILING = """
from unittest.mock import patch
from procedures.errors import InputError
def refusal(function, *args):
    try:
        function(*args)
    except InputError as error:
        return str(error)
"""


@pytest.fixture(params=["sqlite", "postgresql"])
def empty_lab(request, tmp_path):
    def make(name):
        url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else ""
        return RunningLab(tmp_path / name, DATABASE_URL=url)

    return make


def test_an_upgrade_backs_up_first_and_a_later_version_restores_that_whole_or_not_at_all(empty_lab):
    lab = empty_lab("original")
    upgraded = lab.python(
        EARLIER_LAB
        + FAILING
        + """
from django.conf import settings
from django.db import connection
from labsys.operations.upgrade import upgrade
(settings.LABSYS_HOME / "files" / "lab").mkdir(parents=True)
(settings.LABSYS_HOME / "files" / "lab" / "logo.png").write_text("logo")
upgrade()
upgrade()
result = {"complete": applied_migrations() == known_migrations()}
MigrationRecorder(connection).record_applied("core", "9999_later")
result["newer"] = refusal(upgrade)
"""
    )
    assert upgraded["complete"]
    assert "A newer labsys has upgraded this database (migration core.9999_later)" in upgraded["newer"]
    (backup,) = (lab.home / "data" / "backups").iterdir()
    assert backup.name.startswith("before-upgrade-")

    found = empty_lab("copy").python(
        FAILING
        + f"""
from django.conf import settings
from django.contrib.contenttypes.models import ContentType
from django.db import connection
from labsys.accounts.first_start import setup_path
from labsys.core.models import Lab
from labsys.operations.archive import Backup
from labsys.operations.restore import restore
from labsys.operations.upgrade import upgrade
backup, files, result = Backup({str(backup)!r}), settings.LABSYS_HOME / "files", {{}}
backup.manifest.migrations.append(("core", "9999_later"))
result["newer"] = refusal(restore, backup)
backup.manifest.migrations.pop()
with patch("labsys.operations.restore.migrate_fully", side_effect=OSError(28, "No space left on device")):
    result["disk full"] = refusal(restore, backup)
result["left"] = [*connection.introspection.table_names(), *files.parent.glob("files")]
upgrade(), setup_path()  # a lab that has been started, but never used, counts as empty
(files / "lab").mkdir(parents=True)
(files / "lab" / "logo.png").write_text("another lab's logo")
result["other file"] = refusal(restore, backup)
(files / "lab" / "logo.png").write_text("logo")
restore(backup)
result["restored"] = [Lab.get().name, ContentType.objects.get(app_label="old").model, factories.sample().pk > 0]
result["again"] = refusal(restore, backup)
"""
    )
    assert "holds a lab of a newer labsys" in found["newer"]
    assert found["disk full"].startswith("Nothing was restored: No space left on device")
    assert found["left"] == []
    assert "logo.png differs from the backup's" in found["other file"]
    assert found["restored"] == ["Earlier lab", "thing", True]
    assert found["again"].startswith("This lab is not empty")
