"""Refuses a schedule that asks for more than the cell or the instruments can give."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from bench.estimation.host import Estimation
from bench.hardware.channel import Channel
from bench.job.definition import Job
from bench.recording.log_pace import LONGEST_PERIOD, LogPace
from bench.steps.ends import ESTIMATES, estimates_needed
from drivers.errors import InstrumentError
from profiles.cell.file import Cell
from profiles.errors import InputError, Place, quoted
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.steps import Action, Signal, Step
from profiles.schedule.wording.slips import cut_off_problems

_ROUNDING = 1 + 1e-9


def shortest_period(job: Job) -> float:
    return min((LogPace(job, step).period for step in job.survey.steps), default=LONGEST_PERIOD)


def sets_chamber(job: Job) -> bool:
    return any(step.action is Action.SET_CHAMBER for step in job.survey.steps)


def check_against_cell(job: Job) -> None:
    """Needs no instrument."""
    chamber_target = None
    for step in job.survey.steps:
        if step.action is Action.SET_CHAMBER and step.level:
            chamber_target = None if step.provisional else step.level.value
        if not step.provisional:
            check_step(step, job, None, chamber_target)
    for name, place in job.survey.results_used.items():
        if name in ("soe", "soh") and job.cell.model is None:
            raise InputError(f"the cell has no model, so nothing gives '{name}'. Fit one.", place)
        has_a_temperature = job.wiring.temperatures or job.wiring.chamber or job.wiring.ambient
        if name in ("cell_temperature", "peak_temperature") and not has_a_temperature:
            raise InputError(f"no probe gives '{name}'. Add one to the bench.", place)


def check_step(
    step: Step, job: Job, rig: Channel | None, chamber_target: float | None = None
) -> None:
    """Again as each step begins, since its values may come from the steps before."""
    if step.action is Action.SET_CHAMBER and step.level:
        chamber_target = step.level.value
    of_instruments = _instrument_problems(step, job, rig) if rig else ()
    for problem in chain(_cell_problems(step, job, chamber_target), of_instruments):
        raise InputError(f"in {quoted(step.text)}: {problem}", step.place)


def check_against_estimator(job: Job, estimation: Estimation) -> None:
    for step in job.survey.steps:
        for label in estimates_needed(step):
            if not estimation.gives(label):
                raise InputError(f"in {quoted(step.text)}: {_not_estimated(label)}", step.place)
    for signal, label in ESTIMATES.items():
        place = job.survey.results_used.get(signal.value.lower())
        if place and not estimation.gives(label):
            raise InputError(_not_estimated(label), place)


def _not_estimated(label: str) -> str:
    return f"the first estimator gives no '{label}'. Use 'auto', with a model."


async def fit_to_instruments(job: Job, rig: Channel) -> None:
    """Refuses what the connected instruments cannot do, and sets up the DAQs."""
    highest, place = job.cell.limits.max_voltage * job.cell.series, Place(job.files["bench"].name)
    for unit in rig.source.instruments:
        if highest > unit.ratings.voltage:
            raise InputError(
                f"{quoted(job.cell.name)} reaches {highest:g} V, and '{unit.name}' is rated for"
                f" {unit.ratings.voltage:g} V. Use another instrument or output.",
                place,
            )
    if not (rig.source.reads_rest_voltage or job.wiring.cell_voltages):
        raise InputError(
            f"'{rig.source.instruments[0].name}' cannot read the voltage while it is off, so"
            " nothing would watch the cell at rest. Add a DAQ input under cell_voltages.",
            place,
        )
    if (charger := rig.source.charger) and 0 < job.cell.max_charge_current < charger.least_current:
        raise InputError(
            f"{quoted(job.cell.name)} takes at most {job.cell.max_charge_current:g} A, and"
            f" '{charger.name}' gives at least {charger.least_current:g} A. Use another one.",
            place,
        )
    for step in job.survey.steps:
        if not step.provisional:
            check_step(step, job, rig)
    try:
        await rig.configure_daqs(job.cell.limits.max_voltage, shortest_period(job))
    except InstrumentError as error:
        raise InputError(str(error), place) from None


def warnings_for(job: Job) -> Iterator[str]:
    wiring = job.wiring
    if not wiring.temperatures:
        stand_in = "apply to the air" if wiring.chamber or wiring.ambient else "cannot be checked"
        yield f"No probe reads the cell's temperature, so its limits {stand_in}."
    if job.cell.series > 1 and not wiring.cell_voltages:
        yield "No DAQ reads the single cells, so the voltage limits apply to their average."
    yield from warnings_of_steps(job)
    for step in job.survey.steps:
        period = LogPace(job, step).period
        if step.profile and np.diff(step.profile.times).min() < 0.9 * period:
            yield f"{step.place}: the profile is averaged over each {period:g} s between samples."


def warnings_of_steps(job: Job) -> Iterator[str]:
    for step in job.survey.steps:
        yield from (f"{step.place}: {warning}" for warning in step.warnings)


def timing_problems(job: Job, rig: Channel) -> Iterator[str]:
    for step in job.survey.steps:
        period, where = LogPace(job, step).period, f"{step.place}: in {quoted(step.text)}"
        units = [
            rig.source.charger if amperes > 0 else rig.source.discharger
            for amperes, _ in _demands(step, job.cell)
        ]
        setting = max((unit.timing.write for unit in units if unit), default=0.0)
        changing = step.profile or step.ramp_to or step.action in (Action.POWER, Action.RESISTANCE)
        if (needed := rig.read_time + setting * bool(changing)) > period:
            yield f"{where}: a sample takes {needed:.2g} s, so some at {period:g} s will be missed."
        shortest = min(
            step.duration, float(np.diff(step.profile.times).min()) if step.profile else math.inf
        )
        if setting and not step.provisional and shortest < setting + rig.read_time:
            least = f"setting and reading it take {setting + rig.read_time:.2g} s"
            yield f"{where}: a pulse cannot be as short as {shortest:g} s; {least}."


def _cell_problems(step: Step, job: Job, chamber_target: float | None) -> Iterator[str]:
    cell, limits, wiring = job.cell, job.cell.limits, job.wiring
    if step.action is Action.SET_CHAMBER and chamber_target is not None:
        if not wiring.chamber:
            yield "this channel has no chamber. Remove the step, or add one to the bench."
        if not limits.min_temperature <= chamber_target <= limits.max_temperature:
            window = f"{limits.min_temperature:g} to {limits.max_temperature:g} degC"
            yield f"the cell's limits are {window}. Choose a temperature within them."
    yield from cut_off_problems(step, cell.pack_capacity)
    for label in estimates_needed(step):
        if cell.model is None and label != "SOC / 1":
            yield _not_estimated(label)
    voltages = [(end.level, end.signal is Signal.CELL_VOLTAGE) for end in step.ends]
    on_temperature = any(end.signal is Signal.TEMPERATURE for end in step.ends)
    if (step.band is not None or on_temperature) and not wiring.temperatures:
        yield "no probe reads the cell's temperature. Add one to the bench."
    for level, one_cell in (
        *voltages,
        *((each, False) for each in (step.level, step.ramp_to) if each),
    ):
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


def _instrument_problems(step: Step, job: Job, rig: Channel) -> Iterator[str]:
    if step.action is Action.SET_CHAMBER and step.level and rig.chamber:
        low, high = rig.chamber.temperature_range
        if not low <= step.level.value <= high:
            end = (
                f"highest temperature is {high:g}"
                if step.level.value > high
                else f"lowest temperature is {low:g}"
            )
            yield f"'{rig.chamber.name}' cannot reach it. Its {end} degC."
    for current, power in _demands(step, job.cell):
        if unit := rig.source.charger if current > 0 else rig.source.discharger:
            if abs(current) * _ROUNDING < unit.least_current:
                yield f"'{unit.name}' cannot be set below {unit.least_current:g} A. Raise it."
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
    levels = [each for each in (step.level, step.ramp_to, step.most) if each]
    if step.profile:
        # A vehicle's braking is taken only as far as the cell and the bench can take it.
        extremes = (
            step.profile.levels.min(),
            0.0 if step.profile.is_a_shape else step.profile.levels.max(),
        )
        levels = [Quantity(float(value), step.profile.kind) for value in extremes]
    for level in levels if not step.derated else ():
        if level.kind in (Kind.CURRENT, Kind.C_RATE) and level.value:
            current = level.amperes(cell.pack_capacity)
            yield current, current * high
        elif level.kind is Kind.POWER and level.value:
            yield level.value / max(low, 0.1), level.value
        elif level.kind is Kind.RESISTANCE:
            yield high / level.value, high**2 / level.value
