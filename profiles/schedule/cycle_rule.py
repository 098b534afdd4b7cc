"""What a schedule takes for a cycle."""

import re
from enum import StrEnum

from profiles.errors import quoted


class CycleRule(StrEnum):
    """Where one cycle ends and the next begins."""

    AS_IT_BEGINS = ""  # with whichever half the run begins with
    CHARGE_FIRST = "charge first"
    DISCHARGE_FIRST = "discharge first"
    LOOP = "loop"  # a pass of the outermost loop, or a recording's own numbers


def parse_cycle_rule(value: object) -> CycleRule:
    """Reads a schedule's `cycle` key. Raises ValueError with the fix."""
    words = " ".join(re.split(r"[\s_-]+", str(value).strip().lower()))
    for rule in CycleRule:
        if rule == words:
            return rule
    raise ValueError(
        f"{quoted(str(value))} does not say what a cycle is. Write 'charge first',"
        " 'discharge first' or 'loop'. To run steps several times, put them under 'repeat'."
    )
