"""One channel's drivers, built from the bench file."""

import asyncio

from bench.hardware.station import Station
from drivers.building import model_for
from drivers.errors import InstrumentError
from drivers.links.link import Link
from drivers.models import BUILT_IN, MODELS
from drivers.roles import Bidirectional, Chamber, Daq, Instrument, Load, PowerInstrument, Supply
from drivers.source import Source
from drivers.transports import transport_for
from profiles.bench.file import GENERIC_DRIVER, Bench, InstrumentEntry
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted, suggest
from profiles.parsing.document import Document
from profiles.parsing.text import TextFile


def check_drivers(
    bench: Bench, file: TextFile, cell: Cell | None, channels: list[str], simulated: bool = False
) -> None:
    """Refuses an unknown driver, a bad address, or wiring that does not suit the cell."""

    def refuse(problem: str, *path: str) -> InputError:
        return InputError(problem, Document(file).place(path))

    outputs, roles = set(), {}
    for name, entry in bench.instruments.items():
        try:
            roles[name] = _role_of(entry, simulated or entry.in_process)
        except ValueError as error:
            raise refuse(str(error), "instruments", name, "driver") from None
        model = model_for(entry.model_dump())
        if issubclass(model, PowerInstrument) and entry.output > model.outputs:
            fix = f"Choose from 1 to {model.outputs}." if model.outputs > 1 else "Remove 'output'."
            problem = f"{quoted(entry.driver)} has no output {entry.output}. {fix}"
            raise refuse(problem, "instruments", name, "output")
        if entry.in_process:
            continue
        try:
            transport_for(entry.address)
        except ValueError as error:
            raise refuse(str(error), "instruments", name, "address") from None
        if (entry.address, entry.output) in outputs:
            raise refuse("this address is listed twice. Remove one.", "instruments", name)
        outputs.add((entry.address, entry.output))
    for channel in channels:
        wiring = bench.channels[channel]
        for role, name in (
            *wiring.roles.items(),
            *(("DAQ", each.daq) for each in wiring.daq_inputs),
        ):
            if roles[name] != role:
                fitting = [key for key in BUILT_IN if MODELS[key].role == role]
                problem = f"{quoted(name)} is not a {role}. Those are: {', '.join(fitting)}."
                raise refuse(problem, "channels", channel, role)
        if cell and len(wiring.cell_voltages) not in (0, cell.series):
            problem = (
                f"cell_voltages lists {len(wiring.cell_voltages)} inputs, and {quoted(cell.name)}"
                f" has {cell.series} cells in series. Give one input for each."
            )
            raise refuse(problem, "channels", channel, "cell_voltages")


def _role_of(entry: InstrumentEntry, simulated: bool) -> str:
    driver = entry.driver.lower()
    if not (entry.commands or driver in MODELS):
        fix = suggest(driver, [*MODELS, GENERIC_DRIVER])
        raise ValueError(f"there is no driver {quoted(entry.driver)}. {fix}")
    if simulated and not (entry.commands or driver in BUILT_IN):
        raise ValueError(f"{quoted(driver)} has no simulator. Choose a built-in driver.")
    return model_for(entry.model_dump()).role


class Channel:
    def __init__(self, station: Station, channel: str) -> None:
        self.station, self.wiring = station, station.bench.channels[channel]
        self.instruments = {name: station.instruments[name] for name in self.wiring.instruments}
        units = self.instruments.values()
        self.source = Source(
            charger=next(
                (each for each in units if isinstance(each, Supply | Bidirectional)), None
            ),
            discharger=next(
                (each for each in units if isinstance(each, Load | Bidirectional)), None
            ),
        )
        self.chamber = next((each for each in units if isinstance(each, Chamber)), None)
        self.daqs = {each.name: each for each in units if isinstance(each, Daq)}
        self._sampled = [each.link for each in units if each is not self.chamber]

    @property
    def glitches(self) -> int:
        return sum([link.glitches for link in self._sampled])

    @property
    def last_to_glitch(self) -> Link:
        return max(self._sampled, key=lambda link: link.last_glitch_at)

    @property
    def identities(self) -> dict[str, str]:
        return {name: unit.link.identity for name, unit in self.instruments.items()}

    @property
    def read_time(self) -> float:
        """How long a sample takes: the instruments are read side by side."""
        power = (unit.timing.read for unit in self.source.instruments)
        return max(*power, *(daq.scan_time for daq in self.daqs.values()), 0.0)

    async def connect(self, forget_settings: bool = True) -> list[InstrumentError]:
        """Tries every instrument, so that one message can name all that fail."""

        async def attempt(unit: Instrument) -> InstrumentError | None:
            try:
                await (unit.connect() if forget_settings else unit.link.connect())
            except InstrumentError as error:
                return error
            return None

        return list(filter(None, await asyncio.gather(*map(attempt, self.instruments.values()))))

    async def configure_daqs(self, max_voltage: float, period: float) -> None:
        for name in self.daqs:
            await self.station.scanners[name].configure(max_voltage, period)
