"""The bench file: which instruments there are, and how each channel is wired to them."""

import re
from pathlib import Path
from typing import Annotated, Any, Self, assert_never

from pydantic import Field, model_validator

from profiles.bench.calibration import Calibration
from profiles.bench.command_map import CommandMap, parse_command_map
from profiles.bench.daq_input import DaqInput as DaqInput
from profiles.bench.daq_input import Input
from profiles.bench.faults import FAULT_KINDS, Fault, Site
from profiles.bench.inputs import NamedInput, measurement_of, require_usable_names
from profiles.bench.loosening import Loosening
from profiles.bench.notifying import Alerts, Mqtt
from profiles.errors import InputError, quoted, suggest
from profiles.measurements import Measurement
from profiles.parsing.document import Document, plain_key
from profiles.parsing.quantities import Kind
from profiles.parsing.sections import (
    Celsius,
    Fraction,
    KelvinPerSecond,
    KeyProblem,
    NotNegative,
    Ohms,
    OneOrMore,
    Positive,
    Seconds,
    Section,
    Volts,
    read_section,
)
from profiles.parsing.text import TextFile, read_text

SIMULATED_ADDRESS = "sim"
GENERIC_DRIVER = "generic"
POWER_ROLES = ("source", "load", "supply")
# A command map that read_bench has appended: its name, and its lines.
_ATTACHED_MAP = re.compile(r"^#> command map (.+)\n((?:#\|.*\n)*)", re.MULTILINE)


class InstrumentEntry(Section):
    """One entry of `instruments`: which driver talks to it, and where it is."""

    driver: str
    address: Annotated[str, Field(min_length=1)]
    output: Annotated[int, Field(ge=1)] = 1
    baud: Annotated[int, Positive] = 9600
    pyvisa: bool = False
    thermocouple: Annotated[str, Field(pattern="^[BEJKNRSTbejknrst]$")] = "K"
    run_output: Annotated[int, Field(ge=1, le=8)] | None = None  # the event that runs a chamber
    modbus_address: Annotated[int, Field(ge=1, le=247)] = 1
    commands: CommandMap | None = None

    @model_validator(mode="after")
    def _commands_are_for_the_generic_driver(self) -> Self:
        if (self.driver.lower() == GENERIC_DRIVER) != (self.commands is not None):
            problem = "'driver: generic' and 'commands' go together. Give both or neither."
            raise KeyProblem(problem, "driver")
        return self

    @property
    def in_process(self) -> bool:
        """Whether it is a simulator inside this program."""
        return self.address.lower() == SIMULATED_ADDRESS


class Wiring(Section):
    """One channel: the instruments around one cell or pack."""

    source: str | None = None
    load: str | None = None
    supply: str | None = None
    chamber: str | None = None
    cell_voltages: Annotated[tuple[Input, ...], OneOrMore] = ()
    temperatures: Annotated[tuple[Input, ...], OneOrMore] = ()
    ambient: Input | None = None
    inputs: dict[str, NamedInput] = Field(default_factory=dict)
    max_lead_resistance: Ohms | None = None
    voltage_agreement: Annotated[Volts, Positive] = 0.04
    calibration: dict[str, Calibration] = Field(default_factory=dict)
    loosen: Loosening = Field(default_factory=Loosening)

    @model_validator(mode="after")
    def _one_way_to_drive(self) -> Self:
        if bool(self.source) == bool(self.load or self.supply):
            raise KeyProblem("a channel needs either 'source', or 'load', 'supply' or both.")
        return self

    @model_validator(mode="after")
    def _inputs_have_usable_names(self) -> Self:
        require_usable_names(self.inputs)
        return self

    @model_validator(mode="after")
    def _calibrates_its_own_meters(self) -> Self:
        meters = {str(each): Kind.TEMPERATURE_STEP for each in self.daq_inputs}
        meters |= {str(each): Kind.VOLTAGE for each in self.voltage_inputs}
        for name in (self.source, self.load, self.supply):
            if name:
                meters[f"{name}/current"] = Kind.CURRENT
                meters[f"{name}/voltage"] = Kind.VOLTAGE
        named_meters = {str(named.input) for named in self.inputs.values()}
        for meter, calibration in self.calibration.items():
            if meter not in meters:
                problem = f"this channel has no meter {quoted(meter)}. {suggest(meter, meters)}"
                raise KeyProblem(problem, "calibration", meter)
            try:
                calibration.require_fit_for(meters[meter])
                if meters[meter] is Kind.VOLTAGE and meter not in named_meters:
                    calibration.require_no_hidden_overcharge()
            except ValueError as error:
                raise KeyProblem(str(error), "calibration", meter, "offset") from None
        return self

    def correction(self, meter: str) -> tuple[float, float]:
        """Gives the gain and the offset that correct a meter, such as `daq/101`."""
        return self.calibration[meter].line if meter in self.calibration else (1.0, 0.0)

    @property
    def roles(self) -> dict[str, str]:
        """The instrument named for each role, DAQs aside."""
        named = {role: getattr(self, role) for role in (*POWER_ROLES, "chamber")}
        return {role: name for role, name in named.items() if name}

    @property
    def instruments(self) -> list[str]:
        """The name of each instrument that the channel uses, once."""
        daqs = [each.daq for each in self.daq_inputs]
        return list(dict.fromkeys([*self.roles.values(), *daqs]))

    @property
    def daq_inputs(self) -> tuple[DaqInput, ...]:
        """Every DAQ input: the cells' voltages, the probes, the air, and then the named ones."""
        return (*self.standard_inputs, *(named.input for named in self.inputs.values()))

    @property
    def standard_inputs(self) -> tuple[DaqInput, ...]:
        """The DAQ inputs that have no name: the cells' voltages, the probes and the air."""
        inputs = [*self.cell_voltages, *self.temperatures]
        if self.ambient:
            inputs.append(self.ambient)
        return tuple(inputs)

    @property
    def voltage_inputs(self) -> tuple[DaqInput, ...]:
        """Every DAQ input that is read as a voltage: the cells', and then the named ones."""
        named = [each.input for each in self.inputs.values() if each.sensor == "voltage"]
        return (*self.cell_voltages, *named)

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        """What the channel logs under the user's names, in the order of the file."""
        return tuple(measurement_of(name, named) for name, named in self.inputs.items())


class Simulation(Section):
    """The simulated world, for instruments at the address `sim` and for `cellbench sim`."""

    noise: Annotated[Fraction, NotNegative] = 1.0
    latency: bool = True
    lead_resistance: Ohms | None = None
    room_temperature: Celsius = 25.0
    chamber_ramp: KelvinPerSecond = 3 / 60
    faults: Annotated[tuple[Fault, ...], Field(max_length=1000)] = ()


class Bench(Section):
    """A whole bench file: its instruments, its channels, and what is simulated or notified."""

    name: str = ""
    simulated: bool = False
    reconnect_for: Seconds = 0.0
    instruments: Annotated[dict[str, InstrumentEntry], Field(min_length=1)]
    channels: Annotated[dict[str, Wiring], Field(min_length=1)]
    simulation: Simulation = Field(default_factory=Simulation)
    mqtt: Mqtt | None = None
    alerts: Alerts | None = None

    @model_validator(mode="after")
    def _wired_soundly(self) -> Self:
        if len({entry.in_process for entry in self.instruments.values()}) > 1:
            problem = (
                "simulated and real instruments cannot share a bench. Use 'sim' for all or none."
            )
            raise KeyProblem(problem, "instruments")
        taken: set[object] = set()
        for channel, wiring in self.channels.items():
            for role, name in wiring.roles.items():
                self._require_instrument(name, "channels", channel, role)
                if role in POWER_ROLES and name in taken:
                    problem = f"{quoted(name)} is wired twice. One output drives one cell."
                    raise KeyProblem(problem, "channels", channel, role)
                taken.add(name)
            for daq_input in wiring.standard_inputs:
                self._require_instrument(daq_input.daq, "channels", channel)
                if daq_input in taken and daq_input != wiring.ambient:
                    problem = f"{daq_input} is wired twice. Give each signal its own input."
                    raise KeyProblem(problem, "channels", channel)
                taken.add(daq_input)
        return self

    @model_validator(mode="after")
    def _named_inputs_wired_soundly(self) -> Self:
        """Refuses a named input that is wired twice, unless channels define it alike."""
        standard: set[DaqInput] = set()
        for wiring in self.channels.values():
            standard.update(wiring.standard_inputs)
        definitions: dict[DaqInput, NamedInput] = {}
        for channel, wiring in self.channels.items():
            taken = set(standard)
            for name, named in wiring.inputs.items():
                path = ("channels", channel, "inputs", name)
                self._require_instrument(named.input.daq, *path)
                if named.input in taken:
                    problem = f"{named.input} is wired twice. Give each signal its own input."
                    raise KeyProblem(problem, *path)
                taken.add(named.input)
                first = definitions.setdefault(named.input, named)
                if first.model_dump() != named.model_dump():
                    problem = (
                        f"{named.input} is wired twice, and another channel defines it differently."
                        " Give both the same keys and values, or give each its own input."
                    )
                    raise KeyProblem(problem, *path)
        return self

    @model_validator(mode="after")
    def _faults_have_a_site(self) -> Self:
        for index, fault in enumerate(self.simulation.faults):
            sites = FAULT_KINDS[fault.fault].sites
            site = next((each for each in sites if self._is_site(fault.where, each)), None)
            if site is None:
                problem = f"{quoted(fault.where)} is not {', or '.join(sites)}. Name one."
                raise KeyProblem(problem, "simulation", "faults", index, "where")
            if FAULT_KINDS[fault.fault].has_partner and not self._is_site(str(fault.other), site):
                problem = f"{quoted(str(fault.other))} is not {site}. Name one."
                raise KeyProblem(problem, "simulation", "faults", index, "with")
        return self

    def _is_site(self, where: str, site: Site) -> bool:
        """Whether `where` names a part of this bench, of the kind `site`."""
        name, _, part = where.rpartition("/")
        outputs: set[str | None] = set()
        voltages: set[str] = set()
        inputs: set[str] = set()
        for wiring in self.channels.values():
            outputs.update(wiring.roles.get(role) for role in POWER_ROLES)
            voltages.update(str(each) for each in wiring.voltage_inputs)
            inputs.update(str(each) for each in wiring.daq_inputs)
        match site:
            case Site.INSTRUMENT:
                return where in self.instruments
            case Site.OUTPUT:
                return where in outputs
            case Site.CHAMBER:
                return any(where == wiring.chamber for wiring in self.channels.values())
            case Site.SENSE_LEAD:
                return where in voltages
            case Site.THERMOCOUPLE:
                return where in inputs - voltages
            case Site.METER:
                return name in outputs and part in ("current", "voltage")
            case Site.CHANNEL:
                return where in self.channels
            case Site.CELL:
                return name in self.channels and bool(re.fullmatch(r"[1-9]\d{0,2}", part))
            case _:
                assert_never(site)

    def _require_instrument(self, name: str, *path: str) -> None:
        if name not in self.instruments:
            problem = f"no instrument is named {quoted(name)}. {suggest(name, self.instruments)}"
            raise KeyProblem(problem, *path)

    @property
    def in_process(self) -> bool:
        """Whether the instruments are simulators inside this program."""
        return all(entry.in_process for entry in self.instruments.values())


def read_bench(path: Path) -> TextFile:
    """Reads a bench file, and appends the command maps that it names as comments.

    One text then holds all that a run needs, and can be stored with it.
    """
    file = read_text(path)
    text = _ATTACHED_MAP.sub("", file.text)
    document = Document(TextFile(file.name, text))
    for name, (entry, key) in _named_maps(document).items():
        beside = path.parent / entry[key].replace("\\", "/")
        if not (entry[key].isprintable() and beside.is_file()):
            problem = f"there is no file {quoted(str(beside))}. Put it beside the bench file."
            raise InputError(problem, document.place(("instruments", name, key)))
        commands = read_text(beside)
        parse_command_map(commands)  # here, so that a mistake is reported with the map's own path
        lines = "".join(f"#|{line}\n" for line in commands.text.splitlines())
        text = f"{text.rstrip()}\n#> command map {entry[key]}\n{lines}"
    return TextFile(file.name, text)


def parse_bench(file: TextFile) -> Bench:
    """Makes a bench of the text that `read_bench` gave. Raises InputError for a mistake in it."""
    document = Document(file)
    attached = dict(_ATTACHED_MAP.findall(file.text))
    for entry, key in _named_maps(document).values():
        name = entry[key]
        # An entry that an alias repeats has its map already.
        if isinstance(name, str) and name in attached:
            text = re.sub(r"^#\|", "", attached[name], flags=re.MULTILINE)
            entry[key] = parse_command_map(TextFile(name, text))
    bench = read_section(Bench, document, document.data, ())
    if bench.name:
        return bench
    return bench.model_copy(update={"name": Path(file.name).stem})


def _named_maps(document: Document) -> dict[str, tuple[dict[str, Any], str]]:
    """Gives each instrument's entry that names a command map, and the key that does."""
    found = {}
    for section, entries in _items(document.data):
        if plain_key(section) != "instruments":
            continue
        for name, entry in _items(entries):
            for key, value in _items(entry):
                if plain_key(key) == "commands" and isinstance(value, str):
                    found[name] = (entry, key)
    return found


def _items(data: Any) -> list[tuple[str, Any]]:
    """Gives the keys and values of data that has not been checked yet, and may be no mapping."""
    return list(data.items()) if isinstance(data, dict) else []
