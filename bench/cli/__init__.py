"""The command line. Commands import what is heavy only when they run."""

import os
import re
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from profiles.errors import InputError
from profiles.parsing.text import legible

# The exit statuses.
DONE = 0
FAULT = 1
BAD_INPUT = 2
INTERRUPTED = 130

VERBOSE_FLAGS = ("--verbose", "-v")


def main() -> None:
    """Runs the command that the process's arguments name, and exits with its status."""
    for stream in (sys.stdout, sys.stderr):
        reconfigure = getattr(stream, "reconfigure", None)
        if reconfigure:
            reconfigure(errors="replace")  # a name in another script must not end a run
    try:
        _refuse_stray_urls(sys.argv[1:])
        _enter_working_folder_again()
        from bench.cli.app import app

        app(prog_name="cellbench")
    except InputError as error:
        print(legible(f"error: {error}"), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except FileNotFoundError:
        if _has_working_folder():
            raise
        print("error: the working folder has been deleted. Go to another.", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _refuse_stray_urls(arguments: list[str]) -> None:
    """Refuses a database's URL where it would be taken for a name, and shown with its password."""
    stray_urls = 0
    for previous, argument in pairwise(["", *arguments]):
        follows_db = previous == "--db" or argument.startswith("--db=")
        if re.search(r"(?i)postgres\S*://", argument) and not follows_db:
            stray_urls += 1
    without_verbose = [argument for argument in arguments if argument not in VERBOSE_FLAGS]
    allowed = 1 if without_verbose[:1] == ["sync"] else 0
    if stray_urls > allowed:
        raise InputError("a database's URL goes after --db, or once after 'sync'. Move it there.")


def _has_working_folder() -> bool:
    try:
        Path.cwd()
    except FileNotFoundError:
        return False
    return True


def _enter_working_folder_again() -> None:
    """Moves from a working folder that was deleted to a new one of its name, if there is one."""
    if not _has_working_folder():
        with suppress(OSError, KeyError):
            os.chdir(os.environ["PWD"])


def say(text: str) -> None:
    """Prints a result. A terminal that has gone must not change the exit status."""
    try:
        print(legible(text), flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
