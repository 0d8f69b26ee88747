"""Checking a bundle: signature, hashes, the PDF's seal, and every result against the samples."""

import hashlib
import json
import math
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from typing import Any

from cryptography import x509

from labsys import progress
from labsys.reports import printed
from labsys.reports.evidence import layout, seal
from labsys.reports.result_changes import result_changes
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION
from procedures.recording import Recording
from procedures.terms import Terms, judge

_LARGEST_FILE = 256 << 20  # bytes; far above anything that a lab writes, and small enough to hold in memory
_TOLERANCE = 1e-9  # relative: processors and library versions add up in different orders
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass
class Verification:
    report: str = ""
    lab: str = ""
    verdict: str = ""
    simulated: bool = False
    signer: str = ""
    fingerprint: str = ""
    fingerprint_checked: bool = False
    time_stamp: str = ""  # when, and by which authority
    files: int = 0
    runs: list[dict[str, Any]] = field(default_factory=list)  # as recomputed
    notes: list[str] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)  # signs of damage or tampering
    rule_changes: list[str] = field(default_factory=list)  # where today's rules differ from those that judged a run


class Bundle:
    def __init__(self, path: Path) -> None:
        try:
            self._archive = zipfile.ZipFile(path)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except _UNREADABLE:
            raise InputError(f"{path} is not an evidence bundle: it is not a whole ZIP file.") from None
        self.names = [member.filename for member in self._archive.infolist() if not member.is_dir()]
        if not {layout.MANIFEST, layout.SIGNATURE} & set(self.names):
            self.close()
            raise InputError(f"{path} is not an evidence bundle: it has no {layout.MANIFEST}.")

    def close(self) -> None:
        self._archive.close()

    def read(self, name: str) -> bytes:
        with self._archive.open(name) as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise ValueError(f"{name} is too large")
        return data

    def document(self, name: str) -> Any:
        return json.loads(self.read(name))

    def recording(self, run_id: int) -> Recording:
        return layout.described_recording(self.document(layout.run_file(run_id, layout.RECORDING)), self.read)


def check_bundle(bundle: Bundle, fingerprint: str | None = None) -> Verification:
    """Check the whole bundle. It goes on after a mismatch, so that all of them are named."""
    wanted = None if fingerprint is None else re.sub(r"^sha-?256|[\s:]", "", fingerprint.strip().lower())
    if wanted is not None and not re.fullmatch(r"[0-9a-f]{64}", wanted):
        raise InputError(f"A fingerprint is 64 hexadecimal digits, not {fingerprint!r}.")
    found = Verification(fingerprint_checked=wanted is not None)
    try:
        signed = _check_signature(bundle, found)
        manifest = bundle.document(layout.MANIFEST)
        found.report, found.lab, found.verdict = (str(manifest[key]) for key in ("report", "lab", "verdict"))
        found.simulated, hashes = bool(manifest["simulated"]), dict(manifest["files"])
        run_ids, version = [int(run["id"]) for run in manifest["runs"]], int(manifest["format"])
    except (*_UNREADABLE, KeyError, TypeError, x509.InvalidVersion) as error:
        found.mismatches.append(f"The manifest, its signature or the certificate is missing or damaged ({error}).")
        return found
    if signed and version > layout.FORMAT:
        raise InputError(f"This bundle has format {version}; it needs a newer labsys.")
    if wanted is not None and wanted != found.fingerprint:
        found.mismatches.append(f"The signer's fingerprint is {found.fingerprint}, not {wanted}.")
    found.files = len(hashes)
    found.mismatches += _file_mismatches(bundle, hashes)
    # What has been tampered with can break its reader in any way, and that is a mismatch too.
    try:
        if fault := seal.fault_of_seal(bundle.read(layout.PDF), found.fingerprint):
            found.mismatches.append(f"{layout.PDF}: {fault}")
        else:
            found.time_stamp = seal.time_stamp_of(bundle.read(layout.PDF))
    except Exception as error:
        found.mismatches.append(f"{layout.PDF}: its seal cannot be read ({error}).")
    for number, run_id in enumerate(run_ids, 1):
        progress.report(detail=f"recomputing run {number} of {len(run_ids)}")
        try:
            found.mismatches += [f"Run {run_id}: {text}" for text in _check_run(bundle, run_id, version, found)]
        except Exception as error:
            found.mismatches.append(f"Run {run_id} cannot be recomputed ({type(error).__name__}: {error}).")
    found.mismatches += _overstated(found)
    return found


def _check_signature(bundle: Bundle, found: Verification) -> bool:
    certificate = x509.load_pem_x509_certificate(bundle.read(layout.SIGNER))
    found.signer, found.fingerprint = certificate.subject.rfc4514_string(), seal.fingerprint_of(certificate)
    signed = seal.is_signed_by(certificate, bundle.read(layout.MANIFEST), bundle.read(layout.SIGNATURE))
    if not signed:
        found.mismatches.append("The signature does not match the manifest.")
    return signed


def _file_mismatches(bundle: Bundle, hashes: dict[str, str]) -> Iterator[str]:
    copies = Counter(bundle.names)
    for name, count in copies.items():
        if count > 1:
            yield f"{name} is in the bundle {count} times."
        if name not in hashes and name not in (layout.MANIFEST, layout.SIGNATURE, layout.SIGNER):
            yield f"{name} is not in the manifest."
    for name, sha256 in hashes.items():
        try:
            if name not in copies:
                yield f"{name} is missing."
            elif hashlib.sha256(bundle.read(name)).hexdigest() != sha256:
                yield f"{name} has been changed: its hash is not the manifest's."
        except _UNREADABLE as error:
            yield f"{name} is damaged ({error})."


def _check_run(bundle: Bundle, run_id: int, bundle_format: int, found: Verification) -> Iterator[str]:
    """Recompute a run from its samples, and yield each mismatch."""
    stated = bundle.document(layout.run_file(run_id, layout.EVALUATION))
    terms, recording = bundle.document(layout.run_file(run_id, layout.TERMS)), bundle.recording(run_id)
    same_rules = stated["version"] == EVALUATION_VERSION
    if same_rules:
        fresh = _judged(recording, terms)
        yield from _differences("", _substance(stated), _substance(fresh))
    else:
        fresh = _compare_with_other_rules(run_id, stated, recording, terms, found)
    summary = {key: fresh[key] for key in ("procedure", "verdict", "results")}
    as_issued = {f"stated_{key}": stated[key] for key in ("version", "verdict", "results")}
    written = {"written": terms["written"]} if "written" in terms else {}
    found.runs.append({"id": run_id, "rows": len(recording), **summary, **as_issued, **written})
    if written:
        yield from _misprinted_text(bundle.document(layout.CONTENT), run_id, terms["written"]["text"])
    yield from _misprints(
        bundle.document(layout.CONTENT), run_id, fresh if same_rules else stated, plain=bundle_format < 2
    )


def _judged(recording: Recording, terms: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(judge(recording, Terms.parse(terms)))))


def _compare_with_other_rules(
    run_id: int, stated: dict[str, Any], recording: Recording, terms: dict[str, Any], found: Verification
) -> dict[str, Any]:
    """Recompute a run that another version of the rules judged. A difference is then no sign of tampering."""
    found.notes.append(
        f"Run {run_id} was evaluated by version {stated['version']} of the rules and recomputed by version "
        f"{EVALUATION_VERSION}, so only its verdict and results are compared, in the figures that are printed."
    )
    try:
        fresh = _judged(recording, terms)
    except Exception as error:
        for _ in recording.blocks():  # samples that cannot be read are a mismatch under any rules, and raise here
            pass
        found.rule_changes.append(f"Run {run_id}: today's rules give no verdict. {error}")
        return {"procedure": stated["procedure"], "verdict": None, "results": {}}
    if fresh["verdict"] != stated["verdict"]:
        found.rule_changes.append(f"Run {run_id}: the verdict was {stated['verdict']}, and is now {fresh['verdict']}.")
    for change in result_changes(fresh["procedure"], stated["results"], fresh["results"]):
        old, new = (
            f"{text} {change['unit']}".strip() if text != "–" else "not given"
            for text in (change["old"], change["new"])
        )
        found.rule_changes.append(f"Run {run_id}: {change['name']} was {old}, and is now {new}.")
    return fresh


def _misprints(content: dict[str, Any], run_id: int, evaluation: dict[str, Any], *, plain: bool) -> Iterator[str]:
    """Yield each verdict, result or table cell in the report's content that is not the evaluation's."""
    for section in [{"blocks": content["glance"]}, *content["sections"]]:
        if section.get("run") == run_id:
            yield from _differences("printed verdict", section["verdict"], evaluation["verdict"])
        for block in section["blocks"]:
            if block.get("run") == run_id:
                name, shown, wanted = _printed_block(block, evaluation, plain)
                yield from _differences(name, shown, wanted, any_format=evaluation["version"] != EVALUATION_VERSION)


def _misprinted_text(content: dict[str, Any], run_id: int, text: str) -> Iterator[str]:
    """Yield a mismatch unless the report prints the written procedure that the run was judged by."""
    blocks = [block for section in content["sections"] for block in section["blocks"]]
    if not any(
        run_id in block.get("text_of_runs", ()) and block["rows"] == printed.text_rows(text) for block in blocks
    ):
        yield "the printed text of its procedure is not the one that it was judged by."


def _printed_block(block: dict[str, Any], evaluation: dict[str, Any], plain: bool) -> tuple[str, Any, Any]:
    """Return a block's name, the texts that it shows, and those that it should show."""
    if key := block.get("table_key"):
        rows = next(
            (printed.table_rows(evaluation, t, plain=plain) for t in evaluation["tables"] if t["key"] == key), []
        )
        filled = [column for column in zip(*rows, strict=True) if any(column)]  # an empty column is not printed
        return f"printed table {key}", block["rows"], [list(row) for row in zip(*filled, strict=True)]
    rows_by_key = dict(zip(block["result_keys"], block["rows"], strict=True))
    shown = {key: row[1] for key, row in rows_by_key.items()}
    wanted = {key: printed.result_text(evaluation, key, plain=plain) for key in shown}
    if not plain and block["columns"][-1]["name"] == printed.UNCERTAINTY_TITLE:
        shown |= {f"uncertainty of {key}": row[-1] for key, row in rows_by_key.items()}
        wanted |= {f"uncertainty of {key}": printed.uncertainty_text(evaluation, key) for key in rows_by_key}
    return "printed", shown, wanted


def _substance(document: dict[str, Any]) -> dict[str, Any]:
    """Return an evaluation without its wording, which a later release may improve."""
    return {
        "verdict": document["verdict"],
        "result": document["results"],
        "check": [f"{check['clause']} {check['kind']} {check['status']}" for check in document["checks"]],
        "table": {table["key"]: table["rows"] for table in document["tables"]},
        "uncertainty of": {budget["result"]: budget["expanded_pct"] for budget in document["uncertainty"]},
    }


def _differences(name: str, stated: Any, fresh: Any, *, any_format: bool = False) -> Iterator[str]:
    if isinstance(stated, dict) and isinstance(fresh, dict):
        for key in {**stated, **fresh}:
            yield from _differences(f"{name} {key}".strip(), stated.get(key), fresh.get(key), any_format=any_format)
    elif isinstance(stated, list) and isinstance(fresh, list):
        for number, pair in enumerate(zip_longest(stated, fresh), 1):
            yield from _differences(f"{name} [{number}]", *pair, any_format=any_format)
    elif isinstance(stated, float | int) and isinstance(fresh, float | int):
        if not math.isclose(stated, fresh, rel_tol=_TOLERANCE, abs_tol=1e-12):
            yield f"{name} is stated as {stated:.12g}, but the samples give {fresh:.12g}."
    elif stated != fresh and not (any_format and _same_figures(str(stated), str(fresh))):
        stated, fresh = ("nothing" if value is None else value for value in (stated, fresh))
        yield f"{name} is stated as {stated}, but the samples give {fresh}."


def _same_figures(first: str, second: str) -> bool:
    """Return whether two printed texts differ only in rounding or in a remark in brackets, as between releases."""
    words = [text.partition(" (")[0].replace(",", "").split() for text in (first, second)]
    try:
        for pair in zip(*words, strict=True):
            if pair[0] != pair[1]:
                one, other = map(Decimal, pair)
                decimals = min(len(word.partition(".")[2]) for word in pair)
                if abs(one - other) > Decimal("0.5").scaleb(-decimals):
                    return False
    except (ValueError, ArithmeticError):
        return False
    return True


def _overstated(found: Verification) -> Iterator[str]:
    """Yield a mismatch if the report's verdict is better than its runs'. It may be worse, for want of samples."""
    verdicts = {
        run["verdict" if run["stated_version"] == EVALUATION_VERSION else "stated_verdict"] for run in found.runs
    }
    allowed = {"pass": {"pass", "measured"}, "measured": {"measured"}}.get(found.verdict, verdicts)
    if verdicts - allowed or (found.verdict in ("pass", "fail") and found.verdict not in verdicts):
        yield f"The report's verdict is {found.verdict}, but its runs give {', '.join(sorted(verdicts)) or 'none'}."
