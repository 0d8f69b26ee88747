import io
import re
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from django.core.files.base import ContentFile
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from PIL import Image

from labsys.core.models import Lab
from labsys.reports.content import blocks
from labsys.reports.downloads import report_pdf
from labsys.reports.pdf import render_pdf
from labsys.reports.use_cases import draft_report, edit_report, submit_report
from labsys.rigs.models import Calibration, Instrument
from labsys.runs.control import request_evaluation
from labsys.runs.evaluation import evaluate_run
from labsys.runs.models import Observation, Run
from labsys.series.models import Series
from procedures.errors import InputError
from tests.support import factories
from tests.support.factories import user
from tests.support.reports import approve, capacity_recording, issued_report, measured_run, submitted_report

pytestmark = pytest.mark.django_db


def fully_documented_run():
    logo = io.BytesIO()
    Image.new("RGB", (30, 10), "teal").save(logo, "JPEG")
    Lab(pk=1, name="Prüflabor Süd", address="Hafenweg 1\nKiel").logo.save("logo.jpg", ContentFile(logo.getvalue()))
    meter = Instrument.objects.create(
        name="Cycler", serial="CY-77", voltage_reading_pct=0.1, current_reading_pct=0.3, temperature_error_k=1
    )
    Calibration.objects.create(
        instrument=meter, certificate="K-118", calibrated_on=date(2020, 1, 2), due_on=date(2099, 1, 2)
    )
    sample = factories.sample(serial="ΑΒΓ-1", received_on=date(2024, 5, 6), manufactured_on=None)
    run = measured_run(factories.campaign(samples=[sample], customer="Пример Motors").runs.get())
    Run.objects.update(
        instrument_facts=[meter.frozen()],
        parameters={**run.parameters, "max_cycles": 12},
        deviations=[{"text": "Too old.", "reason": "Agreed by letter", "by": "engineer", "at": "2024-05-07T10:00"}],
    )
    Series.objects.update(warnings=["Two rows were out of order."])
    run.events.create(kind="interruption", text="The mains failed.", test_time_s=7200)
    Observation.objects.create(sample=sample, run=run, kind="maintenance", text="Topped up.", author=user())
    run.refresh_from_db()
    request_evaluation(run)
    evaluate_run(run.pk)
    return run


def test_an_issued_report_says_all_that_an_accredited_lab_must_say(pages_of, poppler):
    report = issued_report(fully_documented_run())
    pdf = report_pdf(report)
    pages = pages_of(pdf)
    for number, page in enumerate(pages, 1):
        assert f"Test report {report.number} Page {number} of {len(pages)}" in page
        assert "DRAFT" not in page and "SIMULATED" not in page
    first_page = ["Prüflabor Süd", "Kiel", "Пример Motors", "ΑΒΓ-1", "2024-05-06", "IEC 60254-1:2005, clause 5.2"]
    first_page += ["PASS", "208.0 Ah", "Tested by technician", "Approved by engineer", "only to the items tested"]
    elsewhere = ["Ratings declared by the customer", "C = 40 A × 5.2000 h = 208 Ah", "≥ 170 Ah", "Figure 2."]
    elsewhere += ["CY-77", "K-118", "valid until 2099-01-02", "Expanded, U (k = 2)", "Simple acceptance:"]
    elsewhere += ["Cycles allowed to reach CN: 12", "Agreed by letter", "2 h into the test: The mains failed."]
    elsewhere += ["Two rows were out of order.", "Topped up.", "Our readings of the standard", report.run.checklist[0]]
    assert [text for text in first_page if text not in pages[0]] == []
    assert [text for text in elsewhere if text not in " ".join(pages)] == []
    assert "End of report" in pages[-1]
    assert report.status_url in poppler("pdfinfo", pdf, "-url")
    assert 'pdfaid:part="2" pdfaid:conformance="B"' in poppler("pdfinfo", pdf, "-meta")
    assert poppler("pdfinfo", pdf).split("PDF version:")[1].split()[0] == "1.7"  # on which PDF/A-2 rests
    assert len(poppler("pdfimages", pdf, "-list").splitlines()) > 2  # its two header lines, and the logo


def test_pdfsig_accepts_the_seal_and_notices_a_changed_byte(poppler, blank_plots):
    pdf = report_pdf(issued_report())
    verdict = poppler("pdfsig", pdf)
    assert all(text in verdict for text in ("ETSI.CAdES.detached", "Total document signed", "Signature is Valid"))
    assert not re.search(rb"%%EOF\d", pdf)  # PDF/A, 6.1.9: an object begins a line, also the first of the seal
    changed = bytearray(pdf)
    changed[pdf.index(b"endstream") - 5] ^= 1
    assert "Digest Mismatch" in poppler("pdfsig", bytes(changed))


def test_a_lab_can_put_in_its_own_key(poppler, blank_plots, settings, tmp_path):
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=Bought certificate")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate, pem = builder.sign(key, hashes.SHA256()), serialization.Encoding.PEM
    settings.LABSYS_HOME = tmp_path
    (tmp_path / "keys").mkdir()
    (tmp_path / "keys" / "seal.pem").write_bytes(certificate.public_bytes(pem))
    report = submitted_report()
    assert "must hold a private key" in approve(report).issue_error
    private = key.private_bytes(pem, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption())
    (tmp_path / "keys" / "seal.pem").write_bytes(certificate.public_bytes(pem) + private)
    verdict = poppler("pdfsig", report_pdf(approve(report)))
    assert "Bought certificate" in verdict and "Signature is Valid" in verdict
    assert report.number.endswith("-0001")  # the failed attempt left no gap


def test_every_page_of_a_simulated_draft_says_so(pages_of, blank_plots):
    report = draft_report(user(), factories.finish(factories.started_run(), capacity_recording()))
    pages = pages_of(report_pdf(report))
    assert len(pages) > 2
    assert all("SIMULATED DATA" in page and "NOT APPROVED" in page for page in pages)
    assert report.verdict == "pass"
    assert "No statement of conformity" in pages[0] and "items tested conform" not in pages[0]


def test_what_users_type_stays_text(pages_of, blank_plots):
    typed = '#panic("x") *bold* $a^2$ <b>@ref</b> ]} \\ // -- {0}'
    report = edit_report(user(), draft_report(user(), measured_run()), customer=f"{typed}\x07", remarks="a\r\nb")
    assert typed in pages_of(report_pdf(report))[0]


def font_with(character):
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    pen.lineTo((300, 700))
    pen.lineTo((500, 0))
    pen.closePath()
    builder, file = FontBuilder(1000), io.BytesIO()
    builder.setupGlyphOrder([".notdef", "sign"])
    builder.setupCharacterMap({ord(character): "sign"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "sign": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (600, 0), "sign": (600, 100)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Rare Script", "styleName": "Regular", "psName": "RareScript"})
    builder.setupOS2(fsType=0)
    builder.setupPost()
    builder.save(file)
    return file.getvalue()


def test_a_character_in_no_font_is_named_and_prints_once_the_lab_adds_one(poppler, blank_plots, settings, tmp_path):
    rare = "\U0003fff0"  # unassigned, so that no machine has a font for it
    settings.LABSYS_HOME = tmp_path
    report = edit_report(user(), draft_report(user(), measured_run()), customer=f"Müller {rare} Ω", remarks="")
    with pytest.raises(InputError, match=rf"can print {rare} \(U\+3FFF0 without a name\)\. .*{tmp_path}/fonts"):
        report_pdf(report)
    with pytest.raises(InputError, match="can print"):  # before a number is taken
        submit_report(user(), report)
    (tmp_path / "fonts").mkdir()
    (tmp_path / "fonts" / "rare.ttf").write_bytes(font_with(rare))
    assert "RareScript" in poppler("pdffonts", report_pdf(report))
    assert submit_report(user(), report).status == "in-review"


@pytest.mark.parametrize(("address_lines", "signed_on"), [(1, 0), (24, 1)])
def test_the_sections_begin_on_page_2_even_if_the_first_page_overflows(pages_of, blank_plots, address_lines, signed_on):
    report = edit_report(user(), draft_report(user(), measured_run()), customer="Line\n" * address_lines, remarks="")
    pages = pages_of(report_pdf(report))
    assert "Approved by" in pages[signed_on] and "1 Test items" in pages[1]
    assert f"Page 2 of {len(pages)}" in pages[1]


def test_no_row_of_a_table_stands_alone_on_a_page(pages_of, blank_plots):
    content = draft_report(user(), measured_run()).content
    content["sections"] = [
        section
        for n in range(40)  # the growing text moves each pair of tables to another place on its page
        for section in blocks.section(
            "Section",
            blocks.text("Line\n" * n + "Line"),
            blocks.facts([(f"facts{n}x{row}", "1") for row in range(9)], columns=2),
            blocks.table([("Name", "text")], [[f"table{n}x{row}"] for row in range(12)]),
        )
    ]
    pages = pages_of(render_pdf(content, "Draft"))
    rows = [Counter(re.findall(r"(?:facts|table)\d+x", page)) for page in pages]
    on_a_page = {
        kind: {count for page in rows for name, count in page.items() if kind in name} for kind in ("facts", "table")
    }
    assert on_a_page["facts"] == {9} and 2 <= min(on_a_page["table"]) < 12
