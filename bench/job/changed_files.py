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
    """Where each is on the disk, since a run may be resumed from another folder."""
    names = {role: file.name for role, file in files.items()}
    names |= {f"attached {name}": file.name for name, file in attached.items()}
    if names.get("bench") in BUILT_IN_BENCHES:
        del names["bench"]
    paths = {key: legible(str(Path(name).absolute())) for key, name in names.items()}
    return {key: path for key, path in paths.items() if _find(path)}


def warnings_of_changes(stored: Iterable[RunFile], paths: Mapping[str, str] | None) -> list[str]:
    """`paths` is None for a run that kept none, whose files are then looked for from here."""
    files = {}
    for file in sorted(stored):  # a bench given on a resume sorts after the one before it
        role = file.role.split()[0]
        files[f"attached {file.name}" if role == "attached" else role] = file
    if paths is None:
        paths = _guessed_paths(files)
    warnings = []
    for key, path in paths.items():
        if key in files and (change := _change(path, files[key].text, key == "bench")):
            fix = "give it with --bench" if key == "bench" else "start a new run"
            warnings.append(
                f"{path} {change} since the run began. The run goes on with the copy in the log."
                f" To use another, {fix}."
            )
    return warnings


def _guessed_paths(files: Mapping[str, RunFile]) -> dict[str, str]:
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
