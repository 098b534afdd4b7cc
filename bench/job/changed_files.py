"""Whether the user's files still are as a run has stored them. A resume reads only the log."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from db.log.records import RunFile
from profiles.bench.built_in import BUILT_IN_BENCHES
from profiles.bench.file import read_bench
from profiles.errors import InputError
from profiles.parsing.text import TextFile, legible, on_disk, read_text
from profiles.schedule.load_profile import MAX_PROFILE_BYTES


def paths_of(files: Mapping[str, TextFile], attached: Mapping[str, TextFile]) -> dict[str, str]:
    """Gives the full path of each file on the disk, since a run may be resumed from elsewhere.

    Args:
        files: The schedule, cell and bench, by role. Built-in ones have no path.
        attached: The files that the schedule reads, by the names that it gives them.
    """
    names = {role: file.name for role, file in files.items()}
    for name, file in attached.items():
        names[f"attached {name}"] = file.name
    if names.get("bench") in BUILT_IN_BENCHES:
        del names["bench"]
    paths = {}
    for key, name in names.items():
        path = legible(str(Path(name).absolute()))
        if _find(path):
            paths[key] = path
    return paths


def warnings_of_changes(stored: Iterable[RunFile], paths: Mapping[str, str] | None) -> list[str]:
    """Gives a warning for each of a run's files that is no longer on the disk as it was stored.

    Args:
        stored: The copies in the log.
        paths: What `paths_of` gave. For a run that kept none, the files are looked for from here.
    """
    files = {}
    for file in sorted(stored):  # a bench given on a resume sorts after the one before it
        role = file.role.split()[0]
        key = f"attached {file.name}" if role == "attached" else role
        files[key] = file
    if paths is None:
        paths = _guessed_paths(files)
    warnings = []
    for key, path in paths.items():
        if key not in files:
            continue
        is_a_bench = key == "bench"
        change = _change(path, files[key].text, is_a_bench)
        if change:
            fix = "give it with --bench" if is_a_bench else "start a new run"
            warnings.append(
                f"{path} {change} since the run began. The run goes on with the copy in the log."
                f" To use another, {fix}."
            )
    return warnings


def _guessed_paths(files: Mapping[str, RunFile]) -> dict[str, str]:
    """Gives the paths by the names in the log, with attached files beside the schedule."""
    folder = Path(files["schedule"].name).parent
    named = {}
    attached = {}
    for key, file in files.items():
        if file.role == "attached":
            attached[file.name] = TextFile(str(folder / file.name), file.text)
        else:
            named[key] = TextFile(file.name, file.text)
    return paths_of(named, attached)


def _change(name: str, text: str, is_a_bench: bool) -> str:
    """Says what has become of a file that held `text`. Empty if it still does."""
    path = _find(name)
    if path is None:
        return "has been moved or deleted"
    try:
        now = read_bench(path) if is_a_bench else read_text(path, MAX_PROFILE_BYTES)
    except InputError:
        return "has become unreadable"
    return "" if now.text == text else "has changed"


def _find(name: str) -> Path | None:
    try:
        path = on_disk(Path(name))
        return path if path.is_file() else None
    except OSError:
        return None
