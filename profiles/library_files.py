"""The cells, schedules and profiles that come with the program."""

from pathlib import Path

_LIBRARY = Path(__file__).with_name("library")


def built_in(kind: str) -> dict[str, Path]:
    """Gives the built-in files of a kind (`cell`, `schedule` or `profile`) by their names."""
    return {path.stem: path for path in sorted((_LIBRARY / f"{kind}s").glob("*.*"))}
