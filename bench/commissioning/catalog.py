"""The list of drivers that `cellbench drivers` prints."""

from dataclasses import asdict

from drivers import generic
from drivers.models import MODELS
from drivers.roles import Instrument
from profiles.bench.file import GENERIC_DRIVER

ROLES = ("load", "supply", "source", "chamber", "DAQ")


def catalog() -> tuple[list[dict[str, str]], list[str]]:
    """The drivers in the order of their roles, and what is wrong with any that cannot be used."""
    rows = []
    problems = []
    for name in MODELS:
        try:
            model = MODELS[name]
        except ValueError as error:
            problems.append(str(error))
            continue
        timing = _timing_text(model)
        rows.append({"driver": name, "role": model.role, **asdict(model.about), "timing": timing})
    rows.sort(key=lambda row: ROLES.index(row["role"]))
    rows.append({"driver": GENERIC_DRIVER, "role": "any", **asdict(generic.ABOUT), "timing": ""})
    return rows, problems


def _timing_text(model: type[Instrument]) -> str:
    reading = f"{1000 * model.timing.read:g} ms"
    if model.role == "DAQ":
        return f"{reading} an input"
    return f"{reading}, {1000 * model.timing.write:g} ms"
