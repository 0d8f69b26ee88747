"""One lab goes from SQLite to PostgreSQL, to another PostgreSQL and back, each time backed up while it is written."""

import json
import stat

from labsys.cli import main
from tests.labsys.operations.commands import probe
from tests.support.lab import RunningLab

FLOATS = [0.1 + 0.2, 1.0, 5e-324, 1e-7, 1e23, -1.7976931348623157e308, 2**62, 'a " 1e+23 \\']
MAKE = f"""
from datetime import UTC, datetime
from labsys.operations.upgrade import upgrade
from labsys.runs.control import stop_all
from labsys.runs.models import RunState
from tests.labsys.operations.small_lab import fill
upgrade()
fill()
stop_all(factories.user())
RunState.objects.update(voltage_trace={FLOATS!r}, voltage_v=1e23, seen_at=datetime(2026, 1, 2, 3, 4, 5, 6, UTC))
factories.user(username="Zoë 100%s")
Series.objects.create(pk=5000).delete()
(settings.LABSYS_HOME / "fonts").mkdir()
(settings.LABSYS_HOME / "fonts" / "字.ttf").write_bytes(bytes(range(256)))
Series.objects.create()
"""


def test_a_lab_arrives_unchanged_on_either_database(postgres, tmp_path):
    lab = RunningLab(tmp_path / "0")
    backup = tmp_path / "0.zip"
    sent = probe(lab, f"{MAKE}\nresult = back_up_while_writing({str(backup)!r})")
    assert '"seen_at": "2026-01-02 03:04:05.000006+00:00"' in sent["contents"]["campaigns_runstate"][0]
    assert json.dumps(FLOATS) in sent["contents"]["campaigns_runstate"][0]
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600

    for number, url in enumerate([postgres.new_database(), postgres.new_database(), ""], 1):
        assert sent["written"] > 30
        lab = RunningLab(tmp_path / str(number), DATABASE_URL=url)
        restoring = f"restore(archive.Backup({str(backup)!r}))"
        backup, bundle = tmp_path / f"{number}.zip", str(tmp_path / f"bundle-{number}.zip")
        arrived, integrity, next_id, sent_on = probe(
            lab,
            f"from labsys.operations.restore import restore\n{restoring}\n"
            f"result = contents(), integrity({bundle!r}), Series.objects.create().pk, "
            f"back_up_while_writing({str(backup)!r})",
        )
        assert json.loads(arrived["audit_auditentry"].pop())["action"] == "restored from a backup"
        assert len(arrived.pop("reports_numberhold")) == 1  # the first restore's own
        sent["contents"].pop("reports_numberhold", None)
        assert arrived == sent["contents"]
        assert set(integrity["chunks_match"]) == {True}
        assert (integrity["chain_broken_at"], integrity["refuses_deletion"]) == (None, [True, True])
        assert next_id > 5001
        assert main(["verify", bundle]) == 0
        assert stat.S_IMODE((lab.home / "data" / "keys" / "seal.pem").stat().st_mode) == 0o600
        sent = sent_on
