"""--verbose, which shows the packages' logging."""

import logging
import os
import re
import select
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from bench.cli.output.verbose import showing_logging
from tests.support.processes import cellbench, started, wait_until
from tests.support.runs import bench_with
from tests.support.webhook import TOKEN, serving_webhook

LOGGED = r"\d\d:\d\d:\d\d\.\d{3} [a-z_.]+: "
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes and terminals")


@pytest.mark.slow
@pytest.mark.parametrize("arguments", ["--verbose runs", "runs --verbose", "-v runs", "-v runs -v"])
def test_it_comes_before_or_after_the_command_and_only_adds_to_standard_error(arguments):
    done = cellbench(f"{arguments} --json")
    assert done.stdout == "[]\n"
    assert len(re.findall(f"(?m)^{LOGGED}Running 'runs'", done.stderr)) == 1


@pytest.mark.slow
def test_without_it_nothing_is_shown():
    assert cellbench("runs --json").stderr == ""


@pytest.mark.slow
def test_sync_still_takes_its_url_and_hides_the_password():
    error = cellbench("-v sync postgresql://lab:kept-secret@127.0.0.1/lab", expect=2).stderr
    assert "no log here" in error
    assert "kept-secret" not in error


def test_it_shows_our_packages_alone_and_as_plain_text(capsys):
    packages = ["bench", "db", "drivers", "estimators", "profiles", "simulators"]
    with showing_logging():
        for package in [*packages, "urllib3"]:
            logging.getLogger(f"{package}.part").debug("from %s", "\x1b[2J")
    logging.getLogger("bench.part").debug("too late")
    printed = capsys.readouterr()
    assert printed.out == ""
    assert [line.partition(" ")[2] for line in printed.err.splitlines()] == [
        f"{package}.part: from  [2J" for package in packages
    ]


FLOOD = """
import logging, sys
from bench.cli.output.verbose import showing_logging
with showing_logging():
    for number in range(30_000):
        logging.getLogger("bench").debug("line %d", number)
    print("all logged", flush=True)
    sys.stdin.read()
"""


def flooding():
    """Starts a program that logs far more than a pipe holds, and ends when its input does."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", FLOOD], text=True, **pipes)


def test_a_terminal_that_takes_nothing_holds_up_neither_the_work_nor_the_exit():
    with flooding() as process:
        assert process.stdout.readline() == "all logged\n"
        process.stdin.close()
        assert process.wait(60) == 0


def test_lines_that_a_blocked_terminal_missed_are_counted(monkeypatch):
    monkeypatch.setattr("bench.cli.output.verbose._MOST_LINES_WAITING", 10)
    terminal = SlowTerminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    with showing_logging():
        for number in range(100):
            logging.getLogger("bench").debug("line %d", number)
        terminal.unblocked.set()
    text = "".join(terminal.lines)
    shown = text.count("bench: line ")
    left_out = re.findall(r"(\d+) lines were left out", text)
    assert shown in (10, 11)  # one may have been on its way
    assert shown + sum(map(int, left_out)) == 100


class SlowTerminal:
    def __init__(self):
        self.unblocked = threading.Event()
        self.lines = []

    def write(self, text):
        self.unblocked.wait()
        self.lines.append(text)


def read_terminal(terminal):
    """Gives all that is written to a terminal, until its last program closes it."""
    received = b""
    with suppress(OSError):  # how Linux says that it is closed
        while select.select([terminal], [], [], 120)[0]:
            chunk = os.read(terminal, 65536)
            if not chunk:
                break
            received += chunk
    os.close(terminal)
    return received.decode()


UNDER_A_PANEL = """
import logging
from rich.console import Console
from rich.live import Live
from bench.cli.output.verbose import showing_logging
with Live("the panel", console=Console(stderr=True), auto_refresh=False) as live:
    live.refresh()
    with showing_logging():
        logging.getLogger("bench").debug("a [bold]line")
"""


@needs_posix
def test_a_line_goes_above_a_live_panel(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    terminal, its_end = os.openpty()
    with subprocess.Popen([sys.executable, "-c", UNDER_A_PANEL], stderr=its_end):
        os.close(its_end)
        shown = read_terminal(terminal)
    erase_line = r"\r\x1b\[2K"
    assert re.search(rf"the panel{erase_line}{LOGGED}a \[bold\]line\r\nthe panel", shown)


@pytest.mark.slow
def test_the_notifier_is_heard_too_without_its_secret(monkeypatch):
    bench_with("alerts: {heartbeat_url_env: BENCH_HEARTBEAT}")
    with serving_webhook(monkeypatch), started("up --bench bench.yaml -v"):
        wait_until(lambda: "Heartbeat to BENCH_HEARTBEAT: taken" in Path("process.err").read_text())
    assert TOKEN not in Path("process.err").read_text()
    assert not re.search(LOGGED, Path("process.out").read_text())
