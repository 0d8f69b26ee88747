"""The original lab goes on after its backup. Labs restored from that backup give out nothing that it, or they, did."""

from tests.labsys.operations.commands import labsys, probe

ISSUE = """
from labsys.events.models import Event
from tests.support.api import Api
from tests.support.reports import issued_report
blank = b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="1"/>'
patch("labsys.reports.pdf.figure_svg", lambda plot: blank).start()
report, api = issued_report(), Api()
feed = api.get("events/", cursor={cursor})
result = {{
    "number": report.number,
    "ids": [report.pk, report.run_id, report.campaign_id, report.run.sample_id],
    "cursor": int(feed["cursor"]),
    "events": [event["type"] for event in feed["results"]],
}}
"""


def test_no_number_id_or_feed_position_is_used_twice(new_lab, tmp_path):
    original, backup = new_lab(LABSYS_ALLOWED_HOSTS="testserver"), tmp_path / "lab.zip"
    start = f"from labsys.operations.upgrade import upgrade\nupgrade()\nback_up(Path({str(backup)!r}))\n"
    earlier = probe(original, start + ISSUE.format(cursor=0))
    for _ in range(2):
        lab = new_lab(LABSYS_ALLOWED_HOSTS="testserver")
        assert "approved" not in labsys(lab, "restore", backup, "--last-report-number", earlier["number"])
        now = probe(lab, ISSUE.format(cursor=earlier["cursor"]))
        assert now["events"] == ["run.finished", "report.issued"]
        assert int(now["number"][-4:]) == int(earlier["number"][-4:]) + 1
        assert all(new > old for new, old in zip(now["ids"], earlier["ids"], strict=True))
        earlier = now
    assert "No report can be approved" in labsys(new_lab(), "restore", backup)
