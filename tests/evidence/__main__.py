"""Rewrites the tables of docs/explanation/evidence.md: make evidence"""

import re

import numpy as np

from tests.evidence import endurance, hua, klintberg, measured, paschero, shrivastava, taborelli
from tests.evidence.bench import table
from tests.support import REPOSITORY, measured_data


def claims(rows, claim_heading):
    """A table of each claim beside our result."""
    lines = []
    for row in rows:
        verdict = "yes" if row.holds else "**no**"
        lines.append((f"`{row.method}`", row.scenario, row.claim, row.result, verdict))
    return table(("Method", "Scenario", claim_heading, "Result", "Holds"), lines)


def drive_cycles():
    """The table of every estimator on measured drive cycles."""
    rows = [
        (
            f"`{name}`",
            f"{np.median(errors):.2%} / {max(errors):.2%}",
            "" if misses is None else f"{np.median(misses):.1%} / {max(misses):.1%}",
            "sound" if endurance.stays_sound(name) else "**fails**",
        )
        for name, errors, misses in measured.drive_cycle_figures()
    ]
    return table(("Method", "SOC RMSE", "Capacity error", "Ten million steps"), rows)


def main():
    measured_data.require()
    papers = (taborelli, klintberg, shrivastava, paschero, hua)
    tables = iter(
        [
            claims([row for paper in papers for row in paper.rows()], "The paper's claim"),
            drive_cycles(),
            claims(measured.rows(), "Target"),
        ]
    )
    page = REPOSITORY / "docs" / "explanation" / "evidence.md"
    text = re.sub(r"(?m)(?:^\|.*\n)+", lambda _: next(tables) + "\n", page.read_text("utf-8"))
    page.write_text(text, "utf-8")
    print(text)


if __name__ == "__main__":
    main()
