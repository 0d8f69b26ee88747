import argparse
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from labsys.cli import options
from labsys.cli.output import print_columns, print_json
from labsys.progress import report, show_progress
from labsys.reports.evidence.checking import Bundle, Verification, check_bundle
from procedures.errors import InputError
from procedures.presentation import shown_results
from procedures.terms import Terms

_MOST_MISMATCHES_SHOWN = 40
_RULES_DIFFER = 3  # the exit code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="the ZIP file from a report's page")
    parser.add_argument("--fingerprint", metavar="F", help="the SHA-256 fingerprint that the signer must have")
    parser.add_argument("--export", type=Path, metavar="FOLDER", help="also write the recordings there, as .bdf.csv")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.export and not args.export.is_dir():
        raise InputError(f"--export: the folder {args.export} does not exist")
    with show_progress("Verifying"), closing(Bundle(args.bundle)) as bundle:
        found = check_bundle(bundle, args.fingerprint)
        if args.export:
            from instruments.files import write_bdf

            for each in found.runs:
                report(detail=f"exporting run {each['id']}")
                write_bdf(bundle.recording(each["id"]), args.export / f"run-{each['id']}.bdf.csv")
    if args.json:
        print_json(
            {"verified": not (found.mismatches or found.rule_changes), "intact": not found.mismatches, **asdict(found)}
        )
    else:
        _print(found)
    return 1 if found.mismatches else _RULES_DIFFER if found.rule_changes else 0


def _print(found: Verification) -> None:
    facts = {
        "Report": found.report,
        "Laboratory": found.lab,
        "Verdict": found.verdict + " (simulated data)" * found.simulated,
        "Signer": found.signer,
        "Fingerprint": found.fingerprint,
        **({"Time stamp": found.time_stamp} if found.time_stamp else {}),
    }
    print_columns([(name, _plain(text)) for name, text in facts.items()])
    for each in found.runs:
        procedure = Terms(procedure=each["procedure"], parameters={}, written=each.get("written")).resolve()
        verdict = each["verdict"] or "no verdict"
        print(f"\nRun {each['id']}, {procedure.id}, recomputed from {each['rows']} samples: {verdict}")
        print_columns([(r.name, f"{r.text} {r.unit}") for r in shown_results(procedure, each["results"])], "  ")
    print()
    for note in found.notes:
        print(_plain(note))
    if found.mismatches:
        _print_list("NOT VERIFIED", found.mismatches)
        return
    intact = f"the signature, the PDF's seal and {found.files} files are intact"
    if found.rule_changes:
        _print_list("INTACT, BUT TODAY'S RULES GIVE ANOTHER RESULT", found.rule_changes)
        print(f"This is no sign of tampering: {intact}.")
        print("Ask the lab whether it revises the report. The release that issued it can recompute the stated results.")
    else:
        print(f"Verified: {intact}, and every result recomputes.")
    if not found.fingerprint_checked:
        print("Anyone can make a key: get the lab's fingerprint from the lab, and give it with --fingerprint.")


def _print_list(heading: str, texts: list[str]) -> None:
    print(heading, *map(_plain, texts[:_MOST_MISMATCHES_SHOWN]), sep="\n  ")
    if len(texts) > _MOST_MISMATCHES_SHOWN:
        print(f"  … and {len(texts) - _MOST_MISMATCHES_SHOWN} more; --json lists them all.")


def _plain(text: str) -> str:
    """Blank out control characters, so that a bundle's text cannot steer the terminal or forge a line."""
    return "".join(character if character.isprintable() else " " for character in text)
