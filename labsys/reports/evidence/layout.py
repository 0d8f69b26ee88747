"""The files of a bundle. Issued bundles are kept for decades, so a change here needs a new `FORMAT`."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from labsys.series import codec
from procedures.recording import Chunk, Label, Recording, Samples

# Every earlier format stays readable. 2 has the files of 1, prints values rounded to their uncertainty, and may have
# the text of a written procedure in its terms.
FORMAT = 2
MANIFEST, SIGNATURE, SIGNER = "manifest.json", "manifest.sig", "signer.pem"
PDF, CONTENT, README = "report.pdf", "content.json", "README.txt"
TERMS, EVALUATION, RECORDING = "terms.json", "evaluation.json", "recording.json"

README_TEXT = """\
This is the evidence for one test report. To check it and recompute every result from the samples:

    labsys verify THIS-FILE.zip --fingerprint THE-LAB'S-FINGERPRINT

Get the fingerprint from the lab itself. Add --export FOLDER to get the recordings as CSV (Battery Data Format).

report.pdf                  the sealed report
content.json                what the report shows, as data
runs/N/terms.json           procedure, frozen parameters, customer's limits, decision rule and instruments
runs/N/evaluation.json      results, checks, uncertainty, verdict and the version of the evaluation
runs/N/recording.json       the steps' labels, import warnings and the list of chunks
runs/N/samples/*.chunk      the samples, exactly as the lab stores them
manifest.json               the SHA-256 of each file above
manifest.sig, signer.pem    the signature of the manifest, and the lab's certificate
"""


def run_file(run_id: int, name: str) -> str:
    return f"runs/{run_id}/{name}"


def chunk_file(run_id: int, first_row: int) -> str:
    return run_file(run_id, f"samples/{first_row:010}.chunk")


def as_json(document: Any) -> bytes:
    return json.dumps(document, indent=1, ensure_ascii=False, sort_keys=True).encode()


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def describe_recording(recording: Recording, chunk_files: Sequence[str]) -> dict[str, Any]:
    return {
        "chunks": [
            {"file": name, "rows": chunk.rows, "start_s": chunk.start_s, "end_s": chunk.end_s}
            for name, chunk in zip(chunk_files, recording.chunks, strict=True)
        ],
        "labels": [{"step": step, **asdict(label)} for step, label in recording.labels.items()],
        "warnings": list(recording.warnings),
    }


def described_recording(described: Mapping[str, Any], read: Callable[[str], bytes]) -> Recording:
    def load(name: str) -> Samples:
        return codec.decode(read(name))

    chunks = [Chunk(c["rows"], c["start_s"], c["end_s"], partial(load, c["file"])) for c in described["chunks"]]
    labels = {s["step"]: Label(s["role"], s["tags"], s["interrupted"], s["void"]) for s in described["labels"]}
    return Recording(chunks, labels, described["warnings"])
