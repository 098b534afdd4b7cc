"""The built-in benches, wired to suit the cell."""

import itertools

from profiles.cell.file import Cell
from profiles.parsing.text import TextFile

_POWER = {
    "sim": {"source": "ea-psb10000"},
    "sim-pair": {"load": "siglent-sdl1000x", "supply": "rigol-dp800"},
    "sim-rack": {"source": "ea-psb10000"},
}
BUILT_IN_BENCHES = tuple(_POWER)
_RACK_CHANNELS = "abcdefgh"
_CARDS_PER_DAQ, _INPUTS_PER_CARD = 3, 20


def simulated_bench(name: str, cell: Cell, probes: int = 1, ambient: bool = False) -> TextFile:
    """The file of a built-in bench, with a DAQ input for every series cell."""
    channels = _RACK_CHANNELS if name == "sim-rack" else "a"
    drivers: dict[str, str] = {}
    numbers, wiring = itertools.count(), []
    for channel in channels:
        inputs = [_daq_input(next(numbers)) for _ in range(cell.series + probes + ambient)]
        named = {role: role if len(channels) == 1 else f"{role}-{channel}" for role in _POWER[name]}
        drivers |= {named[role]: driver for role, driver in _POWER[name].items()} | {
            "chamber": "espec"
        }
        drivers |= dict.fromkeys((each.split("/")[0] for each in inputs), "keysight-34970a")
        wiring += [f"  {channel}:", *(f"    {role}: {unit}" for role, unit in named.items())]
        wiring += [
            "    chamber: chamber",
            f"    cell_voltages: [{', '.join(inputs[: cell.series])}]",
        ]
        wiring += [f"    temperatures: [{', '.join(inputs[cell.series : cell.series + probes])}]"]
        wiring += [f"    ambient: {inputs[-1]}"] if ambient else []
    entries = [f"  {key}: {{driver: {driver}, address: sim}}" for key, driver in drivers.items()]
    return TextFile(
        name, "\n".join([f"name: {name}", "instruments:", *entries, "channels:", *wiring, ""])
    )


def _daq_input(index: int) -> str:
    card, number = divmod(index, _INPUTS_PER_CARD)
    daq, slot = divmod(card, _CARDS_PER_DAQ)
    return f"daq{daq + 1 if daq else ''}/{100 * (slot + 1) + number + 1}"
