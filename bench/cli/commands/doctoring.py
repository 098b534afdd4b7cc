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
    from bench.commissioning.doctor import Finding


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
    as_json: opt.Json = False,
) -> None:
    """Check instruments and wiring. Outputs are switched off, and left off."""
    from bench.commissioning.visit import Visit
    from bench.hardware.tracing import tracing_to

    if pulse and (from_trace or not cell):
        raise InputError("--pulse needs instruments, and the cell's limits. Give --cell.")
    visit = Visit(bench, cell, channel)
    with tracing_to(trace) as recorder:
        findings = visit.examine(recorder, from_trace)
        if pulse and _failures(findings):
            print("No pulse is given until the failures are mended.", file=sys.stderr)
        elif pulse and (yes or _confirmed(visit.question)):
            findings += visit.pulse(db, recorder)
    say(json.dumps([each._asdict() for each in findings], indent=2) if as_json else _text(findings))
    if _failures(findings):
        raise typer.Exit(FAULT)


def _confirmed(question: str) -> bool:
    if not sys.stdin.isatty():
        raise InputError("--pulse asks first, and there is no terminal. Add --yes.")
    return typer.confirm(question, err=True)


def _failures(findings: "list[Finding]") -> int:
    return sum(each.result == "failed" for each in findings)


def _text(findings: "list[Finding]") -> str:
    rows, last = [], ""
    for subject, check, text, result, fix in findings:
        mark = result.upper() if result == "failed" else result
        rows += [(subject * (subject != last), check, mark, text)]
        rows += [("", "", "", f"-> {fix}")] * bool(fix)
        last = subject
    failures = _failures(findings)
    summary = f"{failures} of these failed." if failures else "Nothing failed."
    return f"{table(('Of', 'Check', 'Result', 'Found'), rows)}\n\n{summary}"
