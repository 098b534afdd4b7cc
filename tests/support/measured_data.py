"""Finds the measured data, for the tests, the evidence and the scripts alike.

`python -m tests.support.measured_data` prints its folder, or nothing if there is none.
"""

import os
import sys

from tests.support import REPOSITORY

_NAMED = os.environ.get("CELLBENCH_DATA")
_PARTS = ("cells", "drive-cycles", "exports")
_SEE = "docs/reference/measured-data.md gives the sources and the layout."

# A relative path starts at the checkout, since tests and benchmarks run in scratch folders.
FOLDER = (REPOSITORY / (_NAMED or "../shared")).resolve()
DATA = FOLDER / "data"
ABSENT = f"There is no measured data in {FOLDER}. Name its folder in CELLBENCH_DATA. {_SEE}"


def is_present():
    """Says whether any of the data is there. Tests skip only if none of it is."""
    return any((DATA / part).is_dir() for part in _PARTS)


def wrong_setting():
    """Says what is wrong with CELLBENCH_DATA, or gives None."""
    if not _NAMED or is_present():
        return None
    problem = "which has no data/cells in it" if FOLDER.is_dir() else "which is not a folder"
    return f"CELLBENCH_DATA names {FOLDER}, {problem}. Correct it or unset it. {_SEE}"


def incomplete():
    """Says which part of the data is lacking, or gives None."""
    for part in _PARTS:
        if not any((DATA / part).glob("*")):
            return f"The measured data lacks the files of {DATA / part}. {_SEE}"
    return None


def require():
    """Ends a script with the reason, unless the data is there."""
    if wrong_setting():
        sys.exit(wrong_setting())
    if not is_present():
        sys.exit(ABSENT)


if __name__ == "__main__":
    if wrong_setting():
        sys.exit(wrong_setting())
    if is_present():
        print(FOLDER)
    else:
        print(ABSENT, file=sys.stderr)
