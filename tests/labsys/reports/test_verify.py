import io
import json
import os
import subprocess
import sys
import zipfile

import pytest
from django.db import transaction

from instruments.files import read_file
from labsys.cli import main
from labsys.reports.downloads import report_bundle, report_pdf
from labsys.reports.evidence import layout
from labsys.reports.evidence.seal import Seal
from labsys.reports.issuing import lab_seal
from labsys.series import codec
from procedures.recording import Samples
from tests.labsys.imports.support import cycles, evaluated, previewed, table
from tests.support import factories
from tests.support.reports import issued_report, measured_run


@pytest.fixture(scope="module")
def issued(django_db_setup, django_db_blocker):
    """The bundle of a campaign of two samples, and the lab's seal."""
    with django_db_blocker.unblock(), transaction.atomic():
        kind = factories.battery_type()
        campaign = factories.campaign(samples=[factories.sample(kind), factories.sample(kind)])
        for run in campaign.runs.all():
            measured_run(run)
        found = b"".join(report_bundle(issued_report(campaign))), lab_seal()
        transaction.set_rollback(True)
    return found


@pytest.fixture
def files(issued):
    with zipfile.ZipFile(io.BytesIO(issued[0])) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def verify(tmp_path, capsys):
    def run(files, *flags):
        with zipfile.ZipFile(tmp_path / "bundle.zip", "w") as archive:
            for name, data in files.items():
                archive.writestr(name, data)
        code = main(["verify", str(tmp_path / "bundle.zip"), *flags])
        return code, "".join(capsys.readouterr())

    return run


def first(files, ending):
    return next(name for name in files if name.endswith(ending))


def sign_again(files, seal):
    """What someone who holds a key can do."""
    manifest = json.loads(files["manifest.json"])
    manifest["files"] = {name: layout.sha256(files[name]) for name in manifest["files"]}
    files["manifest.json"] = layout.as_json(manifest)
    return {**files, "manifest.sig": seal.sign(files["manifest.json"]), "signer.pem": seal.certificate_pem}


def change_one_sample(files):
    name = first(files, ".chunk")
    columns = {channel: values.copy() for channel, values in codec.decode(files[name]).columns.items()}
    columns["current_a"][-100] -= 0.06  # for 60 s, which is 0.001 Ah
    files[name] = codec.encode(Samples(columns))


def change_one_result(files):
    document = json.loads(files[name := first(files, "evaluation.json")])
    document["results"]["actual_capacity_ah"] = 209.0
    files[name] = layout.as_json(document)


def change_a_printed_result(files):
    files["content.json"] = files["content.json"].replace(b'"208"', b'"209"')


def change_a_printed_table(files):
    content = json.loads(files["content.json"])
    blocks = (block for section in content["sections"] for block in section["blocks"])
    next(block for block in blocks if "table_key" in block)["rows"][0][1] = "5.3"
    files["content.json"] = layout.as_json(content)


def change_a_rating(files):
    terms = json.loads(files[name := first(files, "terms.json")])
    terms["parameters"]["nominal_capacity_ah"] = 210
    files[name] = layout.as_json(terms)


def change_one_byte_of_the_pdf(files):
    pdf = bytearray(files["report.pdf"])
    pdf[pdf.index(b"endstream") - 5] ^= 1
    files["report.pdf"] = bytes(pdf)


CHANGES = [
    (change_one_sample, "result capacity_ah is stated as 208, but the samples give 208.001"),
    (change_one_result, "result actual_capacity_ah is stated as 209, but the samples give 208"),
    (change_a_printed_result, "printed actual_capacity_ah is stated as 209"),
    (change_a_printed_table, "[1] [2] is stated as 5.3, but the samples give 5.2."),
    (change_a_rating, "verdict is stated as pass, but the samples give invalid"),
    (change_one_byte_of_the_pdf, "report.pdf: its seal is broken"),
]


def test_a_bundle_verifies_without_django_or_a_data_folder(issued, tmp_path):
    (tmp_path / "bundle.zip").write_bytes(issued[0])
    program = "import sys; sys.modules.update(django=None, fcntl=None); from labsys.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "verify", tmp_path / "bundle.zip", "--json"]
    done = subprocess.run(command, capture_output=True, env={**os.environ, "LABSYS_HOME": str(tmp_path / "none")})
    assert (done.returncode, done.stderr) == (0, b"")
    answer = json.loads(done.stdout)
    assert (answer["verified"], answer["fingerprint"]) == (True, issued[1].fingerprint)
    assert [run["results"]["actual_capacity_ah"] for run in answer["runs"]] == pytest.approx([208, 208])
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(("change", "named"), CHANGES)
def test_one_change_fails_by_its_hash_and_is_named(files, verify, change, named):
    change(files)
    code, output = verify(files)
    assert (code, "has been changed" in output, named in output) == (1, True, True), output


@pytest.mark.parametrize(("change", "named"), CHANGES)
def test_one_change_fails_even_when_the_lab_signs_it(files, verify, issued, change, named):
    change(files)
    code, output = verify(sign_again(files, issued[1]))
    assert (code, "has been changed" in output, named in output) == (1, False, True), output


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda files: files.pop(first(files, ".chunk")), ".chunk is missing"),
        (lambda files: files.pop("manifest.sig"), "missing or damaged"),
        (lambda files: files.update({"extra.pdf": b""}), "extra.pdf is not in the manifest"),
        (lambda files: files.update({"manifest.json": files["manifest.json"] + b" "}), "signature does not match"),
        (lambda files: files.update({"manifest.json": b"[]"}), "signature does not match"),
        (lambda files: files.update({first(files, ".chunk"): b"\x01junk"}), "cannot be recomputed"),
        (lambda files: files.update({"report.pdf": files["report.pdf"] + b"\n%more"}), "seal is broken"),
    ],
)
def test_a_missing_added_or_damaged_file_is_a_mismatch(files, verify, change, named):
    change(files)
    code, output = verify(files)
    assert (code, named in output) == (1, True), output


def edit_json(files, ending, change):
    for name in [name for name in files if name.endswith(ending)]:
        document = json.loads(files[name])
        change(document)
        files[name] = layout.as_json(document)


@pytest.fixture
def old(files):
    """As earlier rules might have judged the runs: the same verdict and results, with other checks and figures."""

    def age(document):
        document["version"] -= 1
        document["checks"] = document["checks"][1:]
        document["results"]["capacity_ah"] += 0.0001

    edit_json(files, "evaluation.json", age)
    files["content.json"] = files["content.json"].replace(b'"208"', b'"208.0"')
    return files


def test_an_older_bundle_verifies_if_its_verdict_and_results_agree(old, verify, issued):
    code, output = verify(sign_again(old, issued[1]))
    assert (code, "Verified" in output, "only its verdict and results are compared" in output) == (0, True, True)


def state_209_ah(files):
    edit_json(files, "evaluation.json", lambda document: document["results"].update(actual_capacity_ah=209.0))

    def reprint(content):
        for block in [*content["glance"], *(block for section in content["sections"] for block in section["blocks"])]:
            for key, row in zip(block.get("result_keys", []), block.get("rows", []), strict=False):
                row[1] = "209" if key == "actual_capacity_ah" else row[1]

    edit_json(files, "content.json", reprint)


def use_a_dropped_parameter(files):
    edit_json(files, "terms.json", lambda terms: terms["parameters"].update(dropped=1))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (state_209_ah, "was 209 Ah, and is now 208 Ah."),
        (change_a_rating, "the verdict was pass, and is now invalid."),
        (use_a_dropped_parameter, "today's rules give no verdict. dropped"),
    ],
)
def test_another_result_by_todays_rules_is_told_apart_from_tampering(old, verify, issued, change, named):
    signed = sign_again(old, issued[1])
    change(signed)
    code, output = verify(signed)
    assert (code, "NOT VERIFIED" in output, "INTACT" in output) == (1, True, False), output

    signed = sign_again(signed, issued[1])
    code, output = verify(signed)
    assert (code, "INTACT, BUT" in output, named in output) == (3, True, True), output
    answer = json.loads(verify(signed, "--json")[1])
    assert (answer["verified"], answer["intact"], answer["mismatches"]) == (False, True, [])


@pytest.mark.parametrize(
    "change",
    [
        change_one_result,
        change_a_printed_table,
        change_one_byte_of_the_pdf,
        lambda files: files.update({first(files, ".chunk"): b"\x01junk"}),
        lambda files: edit_json(files, "evaluation.json", lambda document: document.update(verdict="fail")),
    ],
)
def test_an_older_bundle_that_contradicts_itself_fails_even_when_the_lab_signs_it(old, verify, issued, change):
    change(old)
    assert verify(sign_again(old, issued[1]))[0] == 1


def test_only_a_later_format_needs_a_newer_labsys(files, verify, issued, monkeypatch):
    monkeypatch.setattr(layout, "FORMAT", layout.FORMAT + 1)
    assert verify(files)[0] == 0
    edit_json(files, "manifest.json", lambda manifest: manifest.update(format=layout.FORMAT + 1))
    code, output = verify(sign_again(files, issued[1]))
    assert (code, "needs a newer labsys" in output) == (2, True)


def test_the_fingerprint_tells_the_lab_from_another_signer(files, verify, issued, tmp_path):
    as_openssl_prints_it = bytes.fromhex(issued[1].fingerprint).hex(":").upper()
    assert verify(files, "--fingerprint", as_openssl_prints_it)[0] == 0
    other = Seal.kept_in(tmp_path / "other.pem", "Battery test laboratory")
    code, output = verify(sign_again(files, other), "--fingerprint", as_openssl_prints_it)
    assert (code, f"fingerprint is {other.fingerprint}" in output) == (1, True)


def test_the_recordings_can_be_taken_out_as_csv(files, verify, tmp_path):
    assert verify(files, "--export", str(tmp_path))[0] == 0
    totals_ah = [read_file(path).summary()["discharge_ah"] for path in tmp_path.glob("run-*.bdf.csv")]
    assert totals_ah == pytest.approx([208, 208])


def test_what_is_not_a_bundle_is_bad_input(files, verify, tmp_path, capsys):
    assert verify(files, "--fingerprint", "") == (2, "labsys verify: A fingerprint is 64 hexadecimal digits, not ''.\n")
    assert verify({"notes.txt": b""})[0] == 2
    (tmp_path / "report.pdf").write_bytes(files["report.pdf"])
    assert [main(["verify", str(tmp_path / name)]) for name in ("report.pdf", "absent.zip", "")] == [2, 2, 2]
    assert "not a whole ZIP file" in capsys.readouterr().err


@pytest.mark.django_db
def test_an_imported_run_names_its_original_and_verifies(pages_of, blank_plots, tmp_path):
    original = table(cycles(5.2))
    report = issued_report(evaluated(previewed(original)))
    text = " ".join(pages_of(report_pdf(report)))
    assert "test.csv, SHA-256" in text and "2024-03-04 to 2024-03-05" in text
    assert layout.sha256(original) in text.replace(" ", "")
    (tmp_path / "bundle.zip").write_bytes(b"".join(report_bundle(report)))
    assert main(["verify", str(tmp_path / "bundle.zip")]) == 0
