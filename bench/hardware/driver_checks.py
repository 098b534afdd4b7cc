"""Refuses a bench file whose drivers, addresses or wiring cannot work. It connects to nothing."""

from drivers.building import model_for
from drivers.models import BUILT_IN, MODELS
from drivers.roles import Daq, PowerInstrument
from drivers.transports import transport_for
from profiles.bench.file import GENERIC_DRIVER, Bench, InstrumentEntry, Wiring
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted, suggest
from profiles.parsing.document import Document
from profiles.parsing.text import TextFile


def check_drivers(
    bench: Bench, file: TextFile, cell: Cell | None, channels: list[str], simulated: bool = False
) -> None:
    """Refuses an unknown driver, a bad address, or wiring that does not suit the cell."""
    roles = {}
    outputs = set()
    for name, entry in bench.instruments.items():
        try:
            roles[name] = _role_of(entry, simulated or entry.in_process)
        except ValueError as error:
            raise _refusal(file, str(error), "instruments", name, "driver") from None
        _check_output(file, name, entry)
        if entry.in_process:
            continue
        try:
            transport_for(entry.address)
        except ValueError as error:
            raise _refusal(file, str(error), "instruments", name, "address") from None
        if (entry.address, entry.output) in outputs:
            raise _refusal(file, "this address is listed twice. Remove one.", "instruments", name)
        outputs.add((entry.address, entry.output))
    for channel in channels:
        _check_wiring(file, channel, bench.channels[channel], roles, cell)


def _role_of(entry: InstrumentEntry, simulated: bool) -> str:
    driver = entry.driver.lower()
    if not (entry.commands or driver in MODELS):
        fix = suggest(driver, [*MODELS, GENERIC_DRIVER])
        raise ValueError(f"there is no driver {quoted(entry.driver)}. {fix}")
    if simulated and not (entry.commands or driver in BUILT_IN):
        raise ValueError(f"{quoted(driver)} has no simulator. Choose a built-in driver.")
    return model_for(entry.model_dump()).role


def _check_output(file: TextFile, name: str, entry: InstrumentEntry) -> None:
    model = model_for(entry.model_dump())
    if issubclass(model, PowerInstrument) and entry.output > model.outputs:
        fix = f"Choose from 1 to {model.outputs}." if model.outputs > 1 else "Remove 'output'."
        problem = f"{quoted(entry.driver)} has no output {entry.output}. {fix}"
        raise _refusal(file, problem, "instruments", name, "output")


def _check_wiring(
    file: TextFile, channel: str, wiring: Wiring, roles: dict[str, str], cell: Cell | None
) -> None:
    wanted = list(wiring.roles.items())
    wanted += [(Daq.role, each.daq) for each in wiring.daq_inputs]
    for role, name in wanted:
        if roles[name] != role:
            fitting = [key for key in BUILT_IN if MODELS[key].role == role]
            problem = f"{quoted(name)} is not a {role}. Those are: {', '.join(fitting)}."
            raise _refusal(file, problem, "channels", channel, role)
    if cell and len(wiring.cell_voltages) not in (0, cell.series):
        problem = (
            f"cell_voltages lists {len(wiring.cell_voltages)} inputs, and {quoted(cell.name)}"
            f" has {cell.series} cells in series. Give one input for each."
        )
        raise _refusal(file, problem, "channels", channel, "cell_voltages")


def _refusal(file: TextFile, problem: str, *path: str) -> InputError:
    return InputError(problem, Document(file).place(path))
