"""The command line. Commands import what is heavy only when they run."""

import os
import re
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from profiles.errors import InputError
from profiles.parsing.text import legible

DONE, FAULT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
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
    """Anywhere else a URL would be taken for a name, and shown with its password."""
    stray = [
        argument
        for before, argument in pairwise(["", *arguments])
        if re.search(r"(?i)postgres\S*://", argument)
        and before != "--db"
        and not argument.startswith("--db=")
    ]
    if stray and (arguments[0] != "sync" or len(stray) > 1):
        raise InputError("a database's URL goes after --db, or once after 'sync'. Move it there.")


def _has_working_folder() -> bool:
    try:
        Path.cwd()
    except FileNotFoundError:
        return False
    return True


def _enter_working_folder_again() -> None:
    """A terminal stays in a folder that was deleted, even once another has that name."""
    if not _has_working_folder():
        with suppress(OSError, KeyError):
            os.chdir(os.environ["PWD"])


def say(text: str) -> None:
    """Prints a result. A terminal that has gone must not change the exit status."""
    try:
        print(legible(text), flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
