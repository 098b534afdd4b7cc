"""The bench file: which instruments there are, and how each channel is wired to them."""

import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from profiles.document import Document
from profiles.errors import quoted, suggest
from profiles.faults import FAULT_KINDS, Fault, Site
from profiles.notifying import Alerts, Mqtt
from profiles.sections import (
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
from profiles.text import TextFile

SIMULATED_ADDRESS = "sim"
POWER_ROLES = ("source", "load", "supply")


class DaqInput(NamedTuple):
    daq: str
    number: int

    def __str__(self) -> str:
        return f"{self.daq}/{self.number}"


def _daq_input(value: Any) -> DaqInput:
    match = re.fullmatch(r"(.+?) ?/ ?(\d{1,4})", str(value).strip())
    if not match:
        raise ValueError(f"{quoted(str(value))} is not a DAQ input. Write one such as daq/101.")
    return DaqInput(match[1], int(match[2]))


Input = Annotated[DaqInput, PlainValidator(_daq_input), PlainSerializer(str)]


class InstrumentEntry(Section):
    driver: str
    address: Annotated[str, Field(min_length=1)]
    output: Annotated[int, Field(ge=1)] = 1
    baud: Annotated[int, Positive] = 9600
    pyvisa: bool = False
    thermocouple: Annotated[str, Field(pattern="^[BEJKNRSTbejknrst]$")] = "K"
    run_output: Annotated[int, Field(ge=1, le=8)] | None = None  # the event that runs a chamber
    modbus_address: Annotated[int, Field(ge=1, le=247)] = 1

    @property
    def in_process(self) -> bool:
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
    max_lead_resistance: Ohms | None = None
    voltage_agreement: Annotated[Volts, Positive] = 0.04

    @model_validator(mode="after")
    def _one_way_to_drive(self) -> Self:
        if bool(self.source) == bool(self.load or self.supply):
            raise KeyProblem("a channel needs either 'source', or 'load', 'supply' or both.")
        return self

    @property
    def roles(self) -> dict[str, str]:
        """The instrument named for each role, DAQs aside."""
        named = {role: getattr(self, role) for role in (*POWER_ROLES, "chamber")}
        return {role: name for role, name in named.items() if name}

    @property
    def instruments(self) -> list[str]:
        return list(dict.fromkeys([*self.roles.values(), *(each.daq for each in self.inputs)]))

    @property
    def inputs(self) -> tuple[DaqInput, ...]:
        return (*self.cell_voltages, *self.temperatures, *([self.ambient] if self.ambient else []))


class Simulation(Section):
    """The simulated world, for instruments at the address `sim` and for `cellbench sim`."""

    noise: Annotated[Fraction, NotNegative] = 1.0
    latency: bool = True
    lead_resistance: Ohms | None = None
    room_temperature: Celsius = 25.0
    chamber_ramp: KelvinPerSecond = 3 / 60
    faults: Annotated[tuple[Fault, ...], Field(max_length=1000)] = ()


class Bench(Section):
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
            for daq_input in wiring.inputs:
                self._require_instrument(daq_input.daq, "channels", channel)
                if daq_input in taken and daq_input != wiring.ambient:
                    problem = f"{daq_input} is wired twice. Give each signal its own input."
                    raise KeyProblem(problem, "channels", channel)
                taken.add(daq_input)
        return self

    @model_validator(mode="after")
    def _faults_have_a_site(self) -> Self:
        for index, fault in enumerate(self.simulation.faults):
            sites = FAULT_KINDS[fault.fault].sites
            if not any(self._is_site(fault.where, site) for site in sites):
                problem = f"{quoted(fault.where)} is not {', or '.join(sites)}. Name one."
                raise KeyProblem(problem, "simulation", "faults", index, "where")
        return self

    def _is_site(self, where: str, site: Site) -> bool:
        name, _, part = where.rpartition("/")
        wirings = self.channels.values()
        outputs = {wiring.roles.get(role) for wiring in wirings for role in POWER_ROLES}
        voltages = {str(each) for wiring in wirings for each in wiring.cell_voltages}
        inputs = {str(each) for wiring in wirings for each in wiring.inputs}
        return {
            Site.INSTRUMENT: where in self.instruments,
            Site.OUTPUT: where in outputs,
            Site.CHAMBER: any(where == wiring.chamber for wiring in wirings),
            Site.SENSE_LEAD: where in voltages,
            Site.THERMOCOUPLE: where in inputs - voltages,
            Site.METER: name in outputs and part in ("current", "voltage"),
            Site.CHANNEL: where in self.channels,
            Site.CELL: name in self.channels and bool(re.fullmatch(r"[1-9]\d{0,2}", part)),
        }[site]

    def _require_instrument(self, name: str, *path: str) -> None:
        if name not in self.instruments:
            problem = f"no instrument is named {quoted(name)}. {suggest(name, self.instruments)}"
            raise KeyProblem(problem, *path)

    @property
    def in_process(self) -> bool:
        """Whether the instruments are simulators inside this program."""
        return all(entry.in_process for entry in self.instruments.values())


def parse_bench(file: TextFile) -> Bench:
    document = Document(file)
    bench = read_section(Bench, document, document.data, ())
    return bench if bench.name else bench.model_copy(update={"name": Path(file.name).stem})
