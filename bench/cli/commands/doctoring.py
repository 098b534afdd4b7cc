"""The command that checks a bench."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from bench.cli.output.text import table
from profiles.errors import InputError

if TYPE_CHECKING:
    from bench.commissioning.findings import Finding


def doctor(
    bench: opt.BenchName,
    cell: Annotated[
        str | None, typer.Option("--cell", metavar="CELL", help="To check its limits too.")
    ] = None,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="[default: all]")] = None,
    pulse: Annotated[
        bool, typer.Option("--pulse", help="Also check sign and leads with a small current.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before the pulse.")] = False,
    trace: opt.TraceFile = None,
    from_trace: opt.FromTrace = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Check instruments and wiring. Outputs are switched off, and left off."""
    from bench.commissioning.visit import Doctor
    from bench.hardware.tracing import tracing_to

    if pulse and (from_trace or not cell):
        raise InputError("--pulse needs instruments, and the cell's limits. Give --cell.")
    visit = Doctor(bench, cell, channel)
    with tracing_to(trace) as tracer:
        findings = visit.examine(tracer, from_trace)
        if pulse and _count_failures(findings):
            print("No pulse is given until the failures are fixed.", file=sys.stderr)
        elif pulse and (yes or _confirmed(visit.question)):
            findings += visit.pulse(db, tracer)
    if as_json:
        say(json.dumps([each._asdict() for each in findings], indent=2))
    else:
        say(_text(findings))
    if _count_failures(findings):
        raise typer.Exit(FAULT)


def _confirmed(question: str) -> bool:
    if not sys.stdin.isatty():
        raise InputError("--pulse asks first, and there is no terminal. Add --yes.")
    return typer.confirm(question, err=True)


def _count_failures(findings: "list[Finding]") -> int:
    return len([each for each in findings if each.result == "failed"])


def _text(findings: "list[Finding]") -> str:
    """Gives the findings as a table, with each fix under its finding."""
    rows = []
    previous_subject = ""
    for finding in findings:
        subject = "" if finding.subject == previous_subject else finding.subject
        result = "FAILED" if finding.result == "failed" else finding.result
        rows.append((subject, finding.check, result, finding.text))
        if finding.fix:
            rows.append(("", "", "", f"-> {finding.fix}"))
        previous_subject = finding.subject
    failures = _count_failures(findings)
    summary = f"{failures} of these failed." if failures else "Nothing failed."
    return f"{table(('Of', 'Check', 'Result', 'Found'), rows)}\n\n{summary}"
