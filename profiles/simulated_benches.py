"""The built-in benches, wired to suit the cell."""

from profiles.cell import Cell
from profiles.text import TextFile

_POWER = {
    "sim": {"source": "ea-psb10000"},
    "sim-pair": {"load": "siglent-sdl1000x", "supply": "rigol-dp800"},
}
BUILT_IN_BENCHES = tuple(_POWER)
_CARDS_PER_DAQ, _INPUTS_PER_CARD = 3, 20


def simulated_bench(name: str, cell: Cell, probes: int = 1, ambient: bool = False) -> TextFile:
    """The bench file for `sim` or `sim-pair`, with a DAQ input for every series cell."""
    inputs = [_daq_input(index) for index in range(cell.series + probes + ambient)]
    drivers = {**_POWER[name], "chamber": "espec"}
    daqs = dict.fromkeys((daq_input.split("/")[0] for daq_input in inputs), "keysight-34970a")
    lines = [f"name: {name}", "instruments:"]
    lines += [
        f"  {key}: {{driver: {value}, address: sim}}" for key, value in (drivers | daqs).items()
    ]
    lines += ["channels:", "  a:", *(f"    {role}: {role}" for role in drivers)]
    lines += [f"    cell_voltages: [{', '.join(inputs[: cell.series])}]"]
    lines += [f"    temperatures: [{', '.join(inputs[cell.series : cell.series + probes])}]"]
    lines += [f"    ambient: {inputs[-1]}"] if ambient else []
    return TextFile(name, "\n".join(lines) + "\n")


def _daq_input(index: int) -> str:
    card, number = divmod(index, _INPUTS_PER_CARD)
    daq, slot = divmod(card, _CARDS_PER_DAQ)
    return f"daq{daq + 1 if daq else ''}/{100 * (slot + 1) + number + 1}"
