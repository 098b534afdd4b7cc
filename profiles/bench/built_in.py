"""The built-in benches, wired to suit the cell."""

import itertools

from profiles.cell.file import Cell
from profiles.parsing.text import TextFile

# The driver in each power role of each built-in bench.
_POWER = {
    "sim": {"source": "ea-psb10000"},
    "sim-pair": {"load": "siglent-sdl1000x", "supply": "rigol-dp800"},
    "sim-rack": {"source": "ea-psb10000"},
}
BUILT_IN_BENCHES = tuple(_POWER)
_RACK_CHANNELS = "abcdefgh"
_CARDS_PER_DAQ = 3
_INPUTS_PER_CARD = 20


def simulated_bench(name: str, cell: Cell, probes: int = 1, ambient: bool = False) -> TextFile:
    """Writes the file of a built-in bench, with a DAQ input for every series cell.

    Args:
        name: One of BUILT_IN_BENCHES.
        cell: The cell or pack on each channel.
        probes: How many thermocouples each channel has on its cell.
        ambient: Whether each channel also has one in the air.
    """
    channels = _RACK_CHANNELS if name == "sim-rack" else "a"
    free_inputs = (_daq_input(index) for index in itertools.count())
    drivers: dict[str, str] = {}  # by the instrument's name
    wiring = []
    for channel in channels:
        wiring.append(f"  {channel}:")
        for role, driver in _POWER[name].items():
            instrument = role if len(channels) == 1 else f"{role}-{channel}"
            drivers[instrument] = driver
            wiring.append(f"    {role}: {instrument}")
        drivers["chamber"] = "espec"
        wiring.append("    chamber: chamber")
        voltages = list(itertools.islice(free_inputs, cell.series))
        temperatures = list(itertools.islice(free_inputs, probes))
        wiring.append(f"    cell_voltages: [{', '.join(voltages)}]")
        wiring.append(f"    temperatures: [{', '.join(temperatures)}]")
        inputs = voltages + temperatures
        if ambient:
            air = next(free_inputs)
            inputs.append(air)
            wiring.append(f"    ambient: {air}")
        for daq_input in inputs:
            drivers[daq_input.split("/")[0]] = "keysight-34970a"
    entries = [f"  {key}: {{driver: {driver}, address: sim}}" for key, driver in drivers.items()]
    lines = [f"name: {name}", "instruments:", *entries, "channels:", *wiring, ""]
    return TextFile(name, "\n".join(lines))


def _daq_input(index: int) -> str:
    """Names the bench's inputs in turn: daq/101 to daq/320, then daq2/101, and so on."""
    card, number = divmod(index, _INPUTS_PER_CARD)
    daq, slot = divmod(card, _CARDS_PER_DAQ)
    name = f"daq{daq + 1}" if daq else "daq"
    return f"{name}/{100 * (slot + 1) + number + 1}"
