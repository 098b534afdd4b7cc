"""From what a user names, a path or a built-in, to its text."""

from collections.abc import Callable
from pathlib import Path

from profiles.cell import Cell
from profiles.errors import InputError, quoted, suggest
from profiles.load_profile import MAX_PROFILE_BYTES
from profiles.simulated_benches import BUILT_IN_BENCHES, simulated_bench
from profiles.text import TextFile, read_text

_LIBRARY = Path(__file__).with_name("library")


def find_cell(name: str) -> TextFile:
    return _find("cell", name)


def find_schedule(name: str) -> TextFile:
    return _find("schedule", name)


def find_bench(name: str, cell: Cell) -> TextFile:
    # A stray file called `sim` must never turn a rehearsal into a run on real instruments.
    if name.lower() in BUILT_IN_BENCHES:
        return simulated_bench(name.lower(), cell)
    if not Path(name).exists():
        raise _not_found("bench", name, list(BUILT_IN_BENCHES))
    return read_text(Path(name))


def profiles_beside(schedule: TextFile) -> Callable[[str], TextFile]:
    """Finds the load profiles that a schedule names, starting from its own folder."""

    def find(name: str) -> TextFile:
        path = Path(schedule.name).parent / name
        if not path.is_file():
            raise ValueError(f"there is no file {quoted(str(path))}. Put it beside the schedule.")
        return read_text(path, MAX_PROFILE_BYTES)

    return find


def _find(kind: str, name: str) -> TextFile:
    if Path(name).is_file():
        return read_text(Path(name))
    built_in = {path.stem: path for path in sorted((_LIBRARY / f"{kind}s").glob("*.yaml"))}
    if name.lower() not in built_in:
        raise _not_found(kind, name, list(built_in))
    return TextFile(name.lower(), read_text(built_in[name.lower()]).text)


def _not_found(kind: str, name: str, built_in: list[str]) -> InputError:
    mend = "Check the path." if Path(name).suffix else suggest(name, built_in)
    return InputError(f"there is no {kind} file or built-in {kind} called {quoted(name)}. {mend}")
