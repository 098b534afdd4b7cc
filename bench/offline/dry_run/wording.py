"""What `check` prints."""

from typing import Any

from bench.prefixes import Prefix, prefix_for

_MOST_STEPS_LISTED = 200
Summary = dict[str, Any]


def described(summary: Summary) -> list[str]:
    """The lines that tell a person what a dry run found."""
    prefix = prefix_for(summary["capacity"])
    steps = summary["understood"]
    lines = []
    for step in steps[:_MOST_STEPS_LISTED]:
        lines += _step_lines(step, prefix)
    if len(steps) > _MOST_STEPS_LISTED:
        lines.append(f"... {len(steps) - _MOST_STEPS_LISTED:,} more steps (--json has all)")
    lines.append("")
    lines += _totals(summary, prefix)
    warnings = summary["warnings"]
    lines += [f"Note: {note}" for note in summary["notes"] if note not in warnings]
    lines += [f"WARNING: {warning}" for warning in warnings]
    lines += [f"PROBLEM: {problem}" for problem in summary["problems"]]
    if not summary["problems"]:
        lines.append("It would run, but see the warnings." if warnings else "No problems found.")
    return lines


def _step_lines(step: Summary, prefix: Prefix) -> list[str]:
    place = step["file"] if step["line"] is None else f"{step['file']}, line {step['line']}"
    if step["meaning"] is None:
        return [f"{place}: a step whose values come from the run", "    not reached"]
    return [f"{place}: {step['meaning']}", f"    {_foreseen(step, prefix)}"]


def _foreseen(step: Summary, prefix: Prefix) -> str:
    if not step["times"]:
        return "not reached"
    parts = [_length(step["duration"])]
    for key, way in (("charge_in", "in"), ("charge_out", "out")):
        if step[key]:
            parts.append(f"{prefix.amount(step[key], 'Ah', '#.4g')} {way}")
    if step["reason"] != "time":
        parts.append(step["reason"])
    text = ", ".join(parts)
    if step["times"] == 1:
        return text
    shortest, longest = map(_length, step["durations"])
    spread = "" if shortest == longest else f", from {shortest} to {longest} long"
    return f"{text} (the first of {step['times']:,} followed{spread})"


def _totals(summary: Summary, prefix: Prefix) -> list[str]:
    lines = [f"{summary['name']}: {summary['steps']:,} steps, {_length(summary['duration'])}"]
    for way in ("in", "out"):
        charge = prefix.amount(summary[f"charge_{way}"], "Ah", ",.3f")
        energy = prefix.amount(summary[f"energy_{way}"], "Wh", ",.2f")
        lines.append(f"{way.capitalize()} {charge} and {energy}")
    if summary["cell_voltage"]:
        lines.append("Cell voltage {:.3f} to {:.3f} V".format(*summary["cell_voltage"]))
    if summary["current"]:
        low, high = summary["current"]
        lines.append(f"Current {prefix.figure(low, '+.3g')} to {prefix.amount(high, 'A', '+.3g')}")
    if summary["temperature"]:
        lines.append("Temperature {:.1f} to {:.1f} degC".format(*summary["temperature"]))
    megabytes = summary["log_bytes"] / 1e6
    lines.append(f"{summary['samples']:,} samples, about {megabytes:,.1f} MB of log")
    return lines


def _length(seconds: float) -> str:
    if seconds > 72 * 3600:
        return f"{seconds / 86400:,.1f} days"
    if seconds >= 3600:
        return f"{seconds / 3600:.2f} h"
    if seconds >= 60:
        return f"{seconds / 60:.1f} min"
    return f"{seconds:.3g} s"
