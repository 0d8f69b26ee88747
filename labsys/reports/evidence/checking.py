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
from itertools import zip_longest
from pathlib import Path
from typing import Any

from cryptography import x509

from labsys.reports import printed
from labsys.reports.evidence import layout, seal
from procedures.errors import InputError
from procedures.evaluation import EVALUATION_VERSION
from procedures.recording import Recording
from procedures.terms import Terms, judge

_LARGEST_FILE = 256 << 20  # bytes; far above anything that a lab writes, and small enough to hold in memory
_TOLERANCE = 1e-9  # relative: processors and library versions add up in different orders
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass
class Findings:
    report: str = ""
    lab: str = ""
    verdict: str = ""
    simulated: bool = False
    signer: str = ""
    fingerprint: str = ""
    fingerprint_checked: bool = False
    files: int = 0
    runs: list[dict[str, Any]] = field(default_factory=list)  # as recomputed
    notes: list[str] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)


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


def check_bundle(bundle: Bundle, fingerprint: str | None = None) -> Findings:
    """Goes on after a mismatch, so that all of them are named."""
    wanted = None if fingerprint is None else re.sub(r"^sha-?256|[\s:]", "", fingerprint.strip().lower())
    if wanted is not None and not re.fullmatch(r"[0-9a-f]{64}", wanted):
        raise InputError(f"A fingerprint is 64 hexadecimal digits, not {fingerprint!r}.")
    found = Findings(fingerprint_checked=wanted is not None)
    try:
        signed = _check_signature(bundle, found)
        manifest = bundle.document(layout.MANIFEST)
        found.report, found.lab, found.verdict = (str(manifest[key]) for key in ("report", "lab", "verdict"))
        found.simulated, hashes = bool(manifest["simulated"]), dict(manifest["files"])
        run_ids, version = [int(run["id"]) for run in manifest["runs"]], manifest["format"]
    except (*_UNREADABLE, KeyError, TypeError, x509.InvalidVersion) as error:
        found.mismatches.append(f"The manifest, its signature or the certificate is missing or damaged ({error}).")
        return found
    if signed and version != layout.FORMAT:
        raise InputError(f"This bundle has format {version}; it needs a newer labsys.")
    if wanted is not None and wanted != found.fingerprint:
        found.mismatches.append(f"The signer's fingerprint is {found.fingerprint}, not {wanted}.")
    found.files = len(hashes)
    found.mismatches += _file_mismatches(bundle, hashes)
    # What has been tampered with can break its reader in any way, and that is a finding too.
    try:
        if fault := seal.fault_of_seal(bundle.read(layout.PDF), found.fingerprint):
            found.mismatches.append(f"{layout.PDF}: {fault}")
    except Exception as error:
        found.mismatches.append(f"{layout.PDF}: its seal cannot be read ({error}).")
    for run_id in run_ids:
        try:
            found.mismatches += [f"Run {run_id}: {text}" for text in _recompute(bundle, run_id, found)]
        except Exception as error:
            found.mismatches.append(f"Run {run_id} cannot be recomputed ({type(error).__name__}: {error}).")
    found.mismatches += _overstated(found)
    return found


def _check_signature(bundle: Bundle, found: Findings) -> bool:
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


def _recompute(bundle: Bundle, run_id: int, found: Findings) -> Iterator[str]:
    stated = bundle.document(layout.run_file(run_id, layout.EVALUATION))
    terms = Terms.parse(bundle.document(layout.run_file(run_id, layout.TERMS)))
    recording = bundle.recording(run_id)
    fresh = json.loads(json.dumps(judge(recording, terms)))
    summary = {key: fresh[key] for key in ("procedure", "verdict", "results")}
    found.runs.append({"id": run_id, "rows": len(recording), **summary})
    if stated["version"] != EVALUATION_VERSION:
        found.notes.append(
            f"Run {run_id} was evaluated by version {stated['version']} of the rules and recomputed by version "
            f"{EVALUATION_VERSION}. If they differ, check again with the labsys release that issued the report."
        )
    yield from _differences("", _substance(stated), _substance(fresh))
    content = bundle.document(layout.CONTENT)
    for section in [{"blocks": content["glance"]}, *content["sections"]]:
        if section.get("run") == run_id:
            yield from _differences("printed verdict", section["verdict"], fresh["verdict"])
        for block in section["blocks"]:
            if block.get("run") == run_id:
                yield from _misprints(block, fresh)


def _misprints(block: dict[str, Any], fresh: dict[str, Any]) -> Iterator[str]:
    if key := block.get("table_key"):
        rows = next((printed.table_rows(fresh, table) for table in fresh["tables"] if table["key"] == key), [])
        filled = [column for column in zip(*rows, strict=True) if any(column)]  # an empty column is not printed
        yield from _differences(f"printed table {key}", block["rows"], [list(row) for row in zip(*filled, strict=True)])
    else:
        stated = {key: row[1] for key, row in zip(block["result_keys"], block["rows"], strict=True)}
        yield from _differences("printed", stated, {key: printed.result_text(fresh, key) for key in stated})


def _substance(document: dict[str, Any]) -> dict[str, Any]:
    """Without the wording, which a later release may improve."""
    return {
        "verdict": document["verdict"],
        "result": document["results"],
        "check": [f"{check['clause']} {check['kind']} {check['status']}" for check in document["checks"]],
        "table": {table["key"]: table["rows"] for table in document["tables"]},
        "uncertainty of": {budget["result"]: budget["expanded_pct"] for budget in document["uncertainty"]},
    }


def _differences(name: str, stated: Any, fresh: Any) -> Iterator[str]:
    if isinstance(stated, dict) and isinstance(fresh, dict):
        for key in {**stated, **fresh}:
            yield from _differences(f"{name} {key}".strip(), stated.get(key), fresh.get(key))
    elif isinstance(stated, list) and isinstance(fresh, list):
        for number, pair in enumerate(zip_longest(stated, fresh), 1):
            yield from _differences(f"{name} [{number}]", *pair)
    elif isinstance(stated, float | int) and isinstance(fresh, float | int):
        if not math.isclose(stated, fresh, rel_tol=_TOLERANCE, abs_tol=1e-12):
            yield f"{name} is stated as {stated:.12g}, but the samples give {fresh:.12g}."
    elif stated != fresh:
        stated, fresh = ("nothing" if value is None else value for value in (stated, fresh))
        yield f"{name} is stated as {stated}, but the samples give {fresh}."


def _overstated(found: Findings) -> Iterator[str]:
    """A campaign can be worse than its runs, for want of samples, but never better."""
    verdicts = {run["verdict"] for run in found.runs}
    allowed = {"pass": {"pass", "measured"}, "measured": {"measured"}}.get(found.verdict, verdicts)
    if verdicts - allowed or (found.verdict in ("pass", "fail") and found.verdict not in verdicts):
        yield f"The report's verdict is {found.verdict}, but its runs give {', '.join(sorted(verdicts)) or 'none'}."
