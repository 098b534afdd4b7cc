"""The command line within the test's own process, for tests that give many commands."""

import sys
from unittest.mock import patch

import pytest

from bench.cli import main


def exit_status(*arguments):
    """Any exception but an exit would be a traceback, and so fails the test."""
    with patch.object(sys, "argv", ["cellbench", *arguments]), pytest.raises(SystemExit) as ending:
        main()
    return ending.value.code
