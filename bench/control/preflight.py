"""Refuses a schedule that asks for more than the cell or the instruments can give."""

from collections.abc import Iterator

from bench.control.job import Job
from bench.control.rig import Rig
from profiles.cell import Cell
from profiles.errors import InputError, Place, quoted
from profiles.quantities import Kind, Quantity
from profiles.steps import Action, Signal, Step

LONGEST_PERIOD = 1.0  # limits are checked this often, however seldom a sample is logged
_ROUNDING = 1 + 1e-9


def shortest_period(job: Job) -> float:
    periods = (step.period or job.schedule.sample for step in job.schedule.steps())
    return min(LONGEST_PERIOD, *periods)


def sets_chamber(job: Job) -> bool:
    return any(step.action is Action.SET_CHAMBER for step in job.schedule.steps())


def check_against_cell(job: Job) -> None:
    """Needs no instrument."""
    chamber_target = None
    for step in job.schedule.steps():
        if step.action is Action.SET_CHAMBER and step.level:
            chamber_target = step.level.value
        for problem in _cell_problems(step, job, chamber_target):
            raise InputError(f"in {quoted(step.text)}: {problem}", step.place)


def check_against_instruments(job: Job, rig: Rig) -> None:
    highest = job.cell.limits.max_voltage * job.cell.series
    for unit in rig.source.instruments:
        if highest > unit.ratings.voltage:
            raise InputError(
                f"{quoted(job.cell.name)} reaches {highest:g} V, and '{unit.name}' is rated for"
                f" {unit.ratings.voltage:g} V. Use another instrument or output.",
                Place(job.files["bench"].name),
            )
    for step in job.schedule.steps():
        for problem in _instrument_problems(step, job, rig):
            raise InputError(f"in {quoted(step.text)}: {problem}", step.place)


def warnings_for(job: Job, rig: Rig) -> Iterator[str]:
    wiring = job.wiring
    if not wiring.temperatures:
        stand_in = "apply to the air" if wiring.chamber or wiring.ambient else "cannot be checked"
        yield f"No probe reads the cell's temperature, so its limits {stand_in}."
    if job.cell.series > 1 and not wiring.cell_voltages:
        yield "No DAQ reads the single cells, so the voltage limits apply to their average."
    if rig.read_time > (period := shortest_period(job)):
        yield f"A sample takes {rig.read_time:.2g} s, so some at {period:g} s will be missed."
    for step in job.schedule.steps():
        yield from (f"{step.place}: {warning}" for warning in step.warnings)
        period = min(step.period or job.schedule.sample, LONGEST_PERIOD)
        if step.profile and step.profile.duration / len(step.profile.levels) < 0.9 * period:
            yield f"{step.place}: the profile is averaged over each {period:g} s between samples."


def _cell_problems(step: Step, job: Job, chamber_target: float | None) -> Iterator[str]:
    cell, limits, wiring = job.cell, job.cell.limits, job.wiring
    if step.action is Action.SET_CHAMBER and chamber_target is not None:
        if not wiring.chamber:
            yield "this channel has no chamber. Remove the step, or add one to the bench."
        if not limits.min_temperature <= chamber_target <= limits.max_temperature:
            window = f"{limits.min_temperature:g} to {limits.max_temperature:g} degC"
            yield f"the cell's limits are {window}. Choose a temperature within them."
    voltages = [(end.level, end.signal is Signal.CELL_VOLTAGE) for end in step.ends]
    for level, one_cell in (*voltages, *([(step.level, False)] if step.level else [])):
        count = 1 if one_cell else cell.series
        low, high = limits.min_voltage * count, limits.max_voltage * count
        if level.kind is Kind.VOLTAGE and not low / _ROUNDING <= level.value <= high * _ROUNDING:
            hint = " For one cell of a pack, write 'until any cell ...'." if count > 1 else ""
            yield f"{level.value:g} V is outside {low:g} to {high:g} V. Choose one within.{hint}"
    for current, _ in _demands(step, cell):
        verb, allowed, role = ("discharge", cell.max_discharge_current, "load")
        if current > 0:
            verb, allowed, role = ("charge", cell.max_charge_current, "supply")
        if abs(current) > allowed * _ROUNDING:
            limit = f"max_{verb}_current is {allowed:g} A"
            yield f"it takes up to {abs(current):.4g} A, and {limit}. Lower it."
        if not (wiring.source or wiring.roles.get(role)):
            yield f"this channel cannot {verb}. Add a {role} to the bench."
        low, high = limits.min_charge_temperature, limits.max_charge_temperature
        too_cold_or_hot = chamber_target is not None and not low <= chamber_target <= high
        if current > 0 and too_cold_or_hot and not step.profile:
            yield f"the cell may charge only from {low:g} to {high:g} degC. Set the chamber first."


def _instrument_problems(step: Step, job: Job, rig: Rig) -> Iterator[str]:
    if step.action is Action.SET_CHAMBER and step.level and rig.chamber:
        low, high = rig.chamber.temperature_range
        if not low <= step.level.value <= high:
            yield f"'{rig.chamber.name}' cannot reach it. Its highest temperature is {high:g} degC."
    for current, power in _demands(step, job.cell):
        if unit := rig.source.charger if current > 0 else rig.source.discharger:
            for wanted, rated, symbol in (
                (abs(current), unit.ratings.current, "A"),
                (abs(power), unit.ratings.power, "W"),
            ):
                if wanted > rated * _ROUNDING:
                    yield (
                        f"it takes up to {wanted:.4g} {symbol}, and '{unit.name}' is rated for"
                        f" {rated:g} {symbol}. Lower it."
                    )


def _demands(step: Step, cell: Cell) -> Iterator[tuple[float, float]]:
    """The largest current and power in each direction, anywhere in the step's voltage range."""
    low, high = cell.limits.min_voltage * cell.series, cell.limits.max_voltage * cell.series
    for end in step.ends:
        if end.signal is Signal.VOLTAGE and end.side == "<":
            low = max(low, end.level.value)
    levels = [step.level] if step.level else []
    if step.profile:
        extremes = (step.profile.levels.min(), step.profile.levels.max())
        levels = [Quantity(float(value), step.profile.kind) for value in extremes]
    for level in levels:
        if level.kind in (Kind.CURRENT, Kind.C_RATE) and level.value:
            current = level.amperes(cell.pack_capacity)
            yield current, current * high
        elif level.kind is Kind.POWER and level.value:
            yield level.value / max(low, 0.1), level.value
        elif level.kind is Kind.RESISTANCE:
            yield high / level.value, high**2 / level.value
