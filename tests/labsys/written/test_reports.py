import json

import pytest

from labsys.cli import main
from labsys.reports import printed
from labsys.reports.downloads import report_bundle
from labsys.reports.use_cases import draft_report
from labsys.written.catalogue import revision_of
from tests.labsys.written.support import TEXT, released
from tests.support import factories, reports

pytestmark = pytest.mark.django_db


def written_run(*others):
    return reports.measured_run(
        factories.campaign([released().procedure_id, *others], auto_continue=False).runs.earliest("pk")
    )


def verified(report, tmp_path, capsys):
    (path := tmp_path / "bundle.zip").write_bytes(b"".join(report_bundle(report)))
    return main(["verify", str(path)]), capsys.readouterr().out


def test_the_report_prints_the_text_claims_no_standard_and_verifies_without_the_lab(
    tmp_path, capsys, django_assert_num_queries
):
    report = reports.issued_report(written_run("iec60254-1-capacity"))
    content = json.dumps(report.content, ensure_ascii=False)
    (path := tmp_path / "bundle.zip").write_bytes(b"".join(report_bundle(report)))
    revision_of.cache_clear()

    with django_assert_num_queries(0):
        assert main(["verify", str(path)]) == 0

    assert "Capacity  208 Ah" in capsys.readouterr().out
    assert all(line in content for line in TEXT.splitlines())
    assert "IEC" not in content.replace("ISO/IEC", "") and "The method follows no standard." in content


def test_a_report_that_prints_another_text_does_not_verify(tmp_path, capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(printed, "text_rows", lambda text: [["1", "Rest for 1 s"]])
        report = reports.issued_report(written_run())

    code, output = verified(report, tmp_path, capsys)

    assert code == 1 and "printed text of its procedure is not the one" in output


def test_a_mixed_campaigns_report_names_both_methods():
    run = written_run("iec60254-1-capacity")
    reports.measured_run(run.campaign.runs.latest("pk"))
    content = draft_report(factories.user(), run.campaign).content
    assert dict(content["particulars"][0]["rows"])["Method"] == (
        "IEC 60254-1:2005, clause 5.2\nThe laboratory's own: “Quick <b>check</b>”, revision 1"
    )


def test_a_long_profile_is_cut_short_in_print():
    rows = printed.text_rows('Follow "p"\nProfile "p":\n  duration_s, current_a\n' + "  1, -2\n" * 500 + "Rest for 1 s")
    assert (len(rows), rows[-2], rows[-1]) == (
        25,
        ["…", "480 more rows are in the evidence bundle"],
        ["504", "Rest for 1 s"],
    )
