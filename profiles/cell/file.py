"""The cell file. Every value describes one cell; `series` and `parallel` make a pack of them."""

from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from profiles.cell.tables import Table, table_of
from profiles.parsing.document import Document
from profiles.parsing.quantities import Kind
from profiles.parsing.sections import (
    AmpereHours,
    Celsius,
    Current,
    Fraction,
    KelvinPerSecond,
    KeyProblem,
    NotNegative,
    Ohms,
    Positive,
    Seconds,
    Section,
    Tuning,
    Volts,
    in_units,
    read_section,
)
from profiles.parsing.text import TextFile

MAX_SERIES = 400
MAX_RC_PAIRS = 8
Resistance = Annotated[Table, table_of(Kind.RESISTANCE)]
LimitName = Literal[
    "min_voltage",
    "max_voltage",
    "max_charge_current",
    "max_discharge_current",
    "min_temperature",
    "max_temperature",
    "max_temperature_rise",
    "max_imbalance",
]


class Limits(Section):
    """What one cell may be put through: the `limits` of a cell file.

    Attributes:
        min_voltage: The lower edge of the working window, in V.
        max_voltage: The upper edge of the working window, in V.
        max_charge_current: A current or a C-rate. `Cell.max_charge_current` gives it in A.
        max_discharge_current: The same, and `Cell.max_discharge_current` gives it in A.
        min_temperature: The lowest temperature, in degC.
        max_temperature: The highest temperature, in degC.
        voltage_margin: How far outside the window a run trips, in V.
        min_charge_temperature: The lowest temperature for a charge, in degC.
        max_charge_temperature: The highest temperature for a charge, in degC.
        max_temperature_rise: The fastest warming, in K/s.
        max_imbalance: The most between two series cells in V, or None for the default.
        max_step_charge: The most net charge in one step in Ah, or None for the default.
        delays: For how many seconds a limit may be past before it trips, by the limit's key.
    """

    min_voltage: Volts
    max_voltage: Annotated[Volts, Field(le=20)]
    max_charge_current: Current
    max_discharge_current: Current
    min_temperature: Celsius
    max_temperature: Celsius
    voltage_margin: Annotated[Volts, Field(ge=0.005, le=0.3)] = 0.05
    min_charge_temperature: Celsius = 0.0
    max_charge_temperature: Celsius = 45.0
    max_temperature_rise: KelvinPerSecond = 15 / 60
    max_imbalance: Annotated[Volts, Positive] | None = None
    max_step_charge: AmpereHours | None = None
    delays: dict[LimitName, Annotated[Seconds, Field(le=60)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for quantity in ("voltage", "temperature", "charge_temperature"):
            low = f"min_{quantity}"
            high = f"max_{quantity}"
            if getattr(self, low) >= getattr(self, high):
                raise KeyProblem(f"{low} must be below {high}. Check both.", low)
        return self


class RcPair(Section):
    """A resistor with a capacitor across it, in a cell's equivalent circuit.

    Attributes:
        r: Its resistance in ohm.
        tau: Its time constant in s.
    """

    r: Annotated[Table, table_of(Kind.RESISTANCE, zero_allowed=True)]
    tau: Annotated[Table, table_of(Kind.TIME)]


class Hysteresis(Section):
    """How the OCV depends on whether the cell was last charged or discharged.

    It moves towards +`voltage` on charge and -`voltage` on discharge, and covers 63 % of the way
    while 1/`rate` of the capacity flows.
    """

    voltage: Annotated[Table, table_of(Kind.VOLTAGE, zero_allowed=True)]
    rate: Annotated[Fraction, Positive] = 30.0


class Thermal(Section):
    """How the cell warms: its heat capacity in J/K, and its resistance to the air in K/W."""

    heat_capacity: Annotated[float, BeforeValidator(in_units(Kind.HEAT_CAPACITY)), Positive]
    resistance: Annotated[float, BeforeValidator(in_units(Kind.THERMAL_RESISTANCE)), Positive]


class ChargeTransfer(Section):
    """The part `r` of R0 whose voltage is r knee asinh(I / knee): Butler and Volmer's law."""

    r: Annotated[Table, table_of(Kind.RESISTANCE, zero_allowed=True)]
    knee: Annotated[Table, table_of(Kind.CURRENT)]


class Depletion(Section):
    """How the particles' surface runs ahead of their bulk under load.

    Tables are read at the surface, whose SOC leads by `depth` times the current.
    """

    depth: Annotated[Table, table_of(Kind.TIME, zero_allowed=True)]
    tau: Annotated[Seconds, Positive]

    @model_validator(mode="after")
    def _by_temperature_alone(self) -> Self:
        if len(self.depth.soc) > 1:
            raise KeyProblem("depth may depend on temperature alone. Remove 'soc'.", "depth")
        return self


class ModelError(Section):
    """How far the model's voltage is from the cell's: at rest, and as a share of what load adds."""

    voltage: Annotated[Table, table_of(Kind.VOLTAGE)] = Table.constant(0.002)
    load: Annotated[Fraction, Field(gt=0, le=1)] = 0.01


class Model(Section):
    """The equivalent circuit of one cell: the `model` of a cell file.

    An optional section is None if the file leaves it out, and otherwise has its keys as attributes.

    Attributes:
        ocv: The open-circuit voltage in V.
        r0: The series resistance in ohm.
        charge_transfer: Optional. The tables `r` in ohm and `knee` in A.
        depletion: Optional. The table `depth` and the number `tau`, both in s.
        error: How wrong the model is: the table `voltage` in V, and the share `load`.
        rc: The RC pairs, of which there may be none.
        hysteresis: Optional. The table `voltage` in V, and the number `rate`.
        thermal: Optional. `heat_capacity` in J/K, and `resistance` to the air in K/W.
        coulombic_efficiency: The share of a charging current that is stored.
        activation_energy: In J/mol, for resistances that have no temperature axis.
    """

    ocv: Annotated[Table, table_of(Kind.VOLTAGE)]
    r0: Resistance
    charge_transfer: ChargeTransfer | None = None
    depletion: Depletion | None = None
    error: ModelError = Field(default_factory=ModelError)
    rc: Annotated[tuple[RcPair, ...], Field(max_length=MAX_RC_PAIRS)] = ()
    hysteresis: Hysteresis | None = None
    thermal: Thermal | None = None
    coulombic_efficiency: Annotated[Fraction, Field(gt=0.5, le=1)] = 1.0
    activation_energy: Annotated[
        float, BeforeValidator(in_units(Kind.MOLAR_ENERGY)), NotNegative, Field(le=2e5)
    ] = 0.0

    @model_validator(mode="after")
    def _ocv_rises(self) -> Self:
        for row in self.ocv.values:
            if row[0] >= row[-1] or any(low > high for low, high in pairwise(row)):
                raise KeyProblem("ocv must be a table whose voltage rises with soc.", "ocv")
        return self


class Spread(Section):
    """How each series cell of a simulated pack differs: two factors, and an offset in SOC."""

    capacity: tuple[Annotated[Fraction, Positive], ...] = ()
    resistance: tuple[Annotated[Fraction, Positive], ...] = ()
    soc: tuple[Annotated[Fraction, Field(ge=-1, le=1)], ...] = ()


class Ageing(Section):
    """What each full cycle's worth of charge does to a simulated cell, as shares of what it has."""

    capacity_fade: Annotated[Fraction, Field(ge=0, le=0.2)] = 0.0
    resistance_growth: Annotated[Fraction, Field(ge=0, le=0.2)] = 0.0


class Balancing(Section):
    """The bleed resistors of a simulated pack.

    One goes across each cell that is past `above`, and `window` over the lowest.
    """

    resistance: Annotated[Ohms, Positive]
    above: Volts = 0.0
    window: Volts = 0.01


class Cell(Section):
    """A cell, or a pack of like cells, as its cell file describes it. It is read-only.

    Get one from `load_cell`; an estimator is given one. The attributes are the file's keys, and
    each describes one cell. The properties describe the whole pack.

    Attributes:
        name: The file's `name`, or else the file's own name without its ending.
        description: Free text.
        capacity: The rated capacity in Ah.
        series: How many cells are in series.
        parallel: How many cells are in parallel.
        limits: What the cell may be put through.
        model: Its equivalent circuit, or None if the file has none.
        spread: For the simulator alone: how the series cells differ, or None.
        ageing: For the simulator alone: how the cell ages.
        balancing: For the simulator alone: the pack's bleed resistors, or None.
        tuning: Settings of estimators, by the estimator's name and then by key.
    """

    name: str = ""
    description: str = ""
    capacity: AmpereHours
    series: Annotated[int, Field(ge=1, le=MAX_SERIES)] = 1
    parallel: Annotated[int, Field(ge=1, le=10_000)] = 1
    limits: Limits
    model: Model | None = None
    spread: Spread | None = None
    ageing: Ageing = Field(default_factory=Ageing)
    balancing: Balancing | None = None
    tuning: Tuning = Field(default_factory=dict)

    @model_validator(mode="after")
    def _spread_fits(self) -> Self:
        if self.spread is None:
            return self
        for key, values in self.spread:
            if len(values) not in (0, self.series):
                problem = f"{key} needs {self.series} values, one for each cell in series."
                raise KeyProblem(problem, "spread", key)
        return self

    @property
    def pack_capacity(self) -> float:
        """The capacity at the pack's terminals in Ah, which is what a C-rate refers to."""
        return self.capacity * self.parallel

    @property
    def max_charge_current(self) -> float:
        """The most that the whole pack may be charged with, in A."""
        return self.limits.max_charge_current.amperes(self.capacity) * self.parallel

    @property
    def max_discharge_current(self) -> float:
        """The most that the whole pack may be discharged with, in A, as a positive number."""
        return self.limits.max_discharge_current.amperes(self.capacity) * self.parallel


@lru_cache(maxsize=16)  # a fitted model takes 0.1 s to read, and a queue reads it for each run
def parse_cell(file: TextFile) -> Cell:
    """Reads a cell file. The result is shared between callers, so leave its dicts as they are."""
    document = Document(file)
    cell = read_section(Cell, document, document.data, ())
    if cell.name:
        return cell
    return cell.model_copy(update={"name": Path(file.name).stem})
