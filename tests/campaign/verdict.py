"""What the judge makes of one scenario, and the empty log that each begins with."""

import shutil
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from db.log.store import Log
from tests.support.runs import DB


@dataclass
class Verdict:
    seed: int
    statuses: list = field(default_factory=list)  # of the runs that had their turn
    broken: list = field(default_factory=list)
    longest_past: float = 0.0
    unstoppable: bool = False
    sound_runs: int = 0
    false_trips: int = 0
    true_trips: int = 0  # of sound runs, whose cells did pass a limit
    mistake: str = ""

    def false_alarm(self, message):
        self.false_trips += 1
        self.broken.append(f"a false alarm: {message}")


def begin_a_new_log():
    for path in Path().glob(f"{DB}*"):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    DB.write_bytes(_empty_log())


@cache
def _empty_log():
    with TemporaryDirectory() as folder:
        path = Path(folder) / "empty.db"
        with Log(path, create=True):
            pass
        return path.read_bytes()
