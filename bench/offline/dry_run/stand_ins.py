"""What a dry run simulates in place of an instrument whose driver is from another package."""

from dataclasses import asdict

from drivers.models import BUILT_IN, MODELS
from profiles.bench.command_map import CommandMap
from profiles.bench.file import GENERIC_DRIVER, InstrumentEntry

_ALIKE = {"source": "ea-psb10000", "chamber": "espec"}
_ANY_RATINGS = {"voltage": 1e4, "current": 100.0, "power": 1e6}


def simulable(entry: InstrumentEntry) -> InstrumentEntry:
    """An entry that has a simulator: the same one, or a stand-in.

    A stand-in has the driver's timing, and its ratings where it knows them without asking.
    """
    if entry.commands or entry.driver.lower() in BUILT_IN:
        return entry
    model = MODELS[entry.driver.lower()]
    if model.role in _ALIKE:
        return entry.model_copy(update={"driver": _ALIKE[model.role]})
    commands: dict[str, object] = {
        "role": "meter" if model.role == "DAQ" else model.role,
        "identity": "stand-in",
        "timing": {key: min(value, 2) for key, value in asdict(model.timing).items()},
        "measure": {key: f"{key}{{n}}?" for key in ("current", "voltage", "temperature")},
    }
    if model.role != "DAQ":
        ratings = getattr(model, "ratings", None)
        rated = asdict(ratings) if ratings else {}
        commands["ratings"] = {key: rated.get(key) or most for key, most in _ANY_RATINGS.items()}
        for key in ("output", "current", "voltage"):
            commands[key] = {"set": f"set {key}{{n}} {{}}", "query": f"set {key}{{n}}?"}
    changes = {"driver": GENERIC_DRIVER, "commands": CommandMap.model_validate(commands)}
    return entry.model_copy(update=changes)
