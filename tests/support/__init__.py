from pathlib import Path

REPOSITORY = Path(__file__).parents[2]


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name
