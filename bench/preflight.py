"""Refuses a schedule that asks for more than the cell or the instruments can give."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from bench.estimation.host import Estimation
from bench.hardware.channel import Channel
from bench.hardware.roles.base import Needs
from bench.job.definition import Job
from bench.recording.log_pace import LogPace, shortest_period
from bench.steps.ends import ESTIMATES, estimates_needed, thresholds_of
from bench.steps.handlers import handler_for
from bench.steps.handlers.base import StepHandler
from bench.steps.handlers.resting import NO_PROBE
from db import labels
from drivers.errors import InstrumentError
from drivers.roles import PowerInstrument
from profiles.cell.file import Cell
from profiles.errors import InputError, Place, quoted
from profiles.schedule.steps import Signal, Step
from profiles.schedule.wording.slips import cut_off_problems

_ROUNDING = 1 + 1e-9  # so that a value at a limit is within it


def needs_of(job: Job) -> Needs:
    """What the job asks of its channel."""
    targets = [handler.chamber_target for handler in _handlers(job)]
    sets_chamber = any(target is not None for target in targets)
    return Needs(job.cell, shortest_period(job), sets_chamber)


def check_against_cell(job: Job) -> None:
    """Refuses what the cell and the bench file rule out. It needs no instrument."""
    chamber_target = None
    for handler in _handlers(job):
        step = handler.step
        if handler.chamber_target is not None:
            chamber_target = None if step.provisional else handler.chamber_target
        if step.provisional:  # its values are stand-ins, but its names are not
            _refuse_any(step, _unknown_measurements(step, job))
        else:
            check_step(step, job, None, chamber_target)
    wiring = job.wiring
    has_a_temperature = bool(wiring.temperatures or wiring.chamber or wiring.ambient)
    for name, place in job.survey.results_used.items():
        if name in ("soe", "soh") and job.cell.model is None:
            raise InputError(f"the cell has no model, so nothing gives '{name}'. Fit one.", place)
        if name in ("cell_temperature", "peak_temperature") and not has_a_temperature:
            raise InputError(f"no probe gives '{name}'. Add one to the bench.", place)


def check_step(
    step: Step, job: Job, channel: Channel | None, chamber_target: float | None = None
) -> None:
    """Refuses one step. It is called again as each begins, since its values may be results."""
    handler = handler_for(step, job.cell)
    problems = chain(
        handler.wiring_problems(job.wiring),
        _end_problems(step, job),
        _voltage_problems(handler),
        _current_problems(handler, job, chamber_target),
    )
    _refuse_any(step, problems)
    if channel:
        _refuse_any(step, handler.instrument_problems(channel))
        _refuse_any(step, _rating_problems(handler, channel))


def check_against_estimator(job: Job, estimation: Estimation) -> None:
    """Refuses a schedule that needs an estimate which the first estimator does not give."""
    for step in job.survey.steps:
        for label in estimates_needed(step):
            if not estimation.gives(label):
                raise InputError(f"in {quoted(step.text)}: {_not_estimated(label)}", step.place)
    for signal, label in ESTIMATES.items():
        place = job.survey.results_used.get(signal.value.lower())
        if place and not estimation.gives(label):
            raise InputError(_not_estimated(label), place)
    _require_columns_apart(job, estimation)


async def fit_to_instruments(job: Job, channel: Channel) -> None:
    """Refuses what the connected instruments cannot do, and sets up their meters."""
    place = Place(job.files["bench"].name)
    for problem in _source_problems(job.cell, channel):
        raise InputError(problem, place)
    for step in job.survey.steps:
        if not step.provisional:
            check_step(step, job, channel)
    try:
        await channel.configure(needs_of(job))
    except InstrumentError as error:
        raise InputError(str(error), place) from None


def warnings_for(job: Job) -> Iterator[str]:
    """What is allowed, but should be known before the start."""
    wiring = job.wiring
    if not wiring.temperatures:
        stand_in = "apply to the air" if wiring.chamber or wiring.ambient else "cannot be checked"
        yield f"No probe reads the cell's temperature, so its limits {stand_in}."
    if job.cell.series > 1 and not wiring.cell_voltages:
        yield "No DAQ reads the single cells, so the voltage limits apply to their average."
    yield from warnings_of_steps(job)
    for step in job.survey.steps:
        period = LogPace(job, step).period
        if _shortest_row(step) < 0.9 * period:
            yield f"{step.place}: the profile is averaged over each {period:g} s between samples."


def warnings_of_steps(job: Job) -> Iterator[str]:
    for step in job.survey.steps:
        for warning in step.warnings:
            yield f"{step.place}: {warning}"


def timing_problems(job: Job, channel: Channel) -> Iterator[str]:
    """The samples and pulses that are too quick for the instruments."""
    for handler in _handlers(job):
        step = handler.step
        where = f"{step.place}: in {quoted(step.text)}"
        units = [_unit_for(demand.current, channel) for demand in handler.peak_demands()]
        setting = max((unit.timing.write for unit in units if unit), default=0.0)
        set_and_read = setting + channel.read_time
        needed = set_and_read if handler.changes_its_setpoint else channel.read_time
        period = LogPace(job, step).period
        if needed > period:
            yield f"{where}: a sample takes {needed:.2g} s, so some at {period:g} s will be missed."
        shortest = min(step.duration, _shortest_row(step))
        if setting and not step.provisional and shortest < set_and_read:
            least = f"setting and reading it take {set_and_read:.2g} s"
            yield f"{where}: a pulse cannot be as short as {shortest:g} s; {least}."


def _require_columns_apart(job: Job, estimation: Estimation) -> None:
    """Refuses an input named like an estimate. Only here are a plug-in's columns known."""
    columns = set()
    for index, estimator in enumerate(estimation.layout):
        for label in estimator["columns"]:
            columns.add(labels.of_estimator(label, estimator["name"], index).casefold())
    for measurement in job.wiring.measurements:
        if measurement.label.casefold() in columns:
            problem = f"an estimator gives {quoted(measurement.label)} too. Rename the input."
            raise InputError(problem, Place(job.files["bench"].name))


def _handlers(job: Job) -> list[StepHandler]:
    return [handler_for(step, job.cell) for step in job.survey.steps]


def _refuse_any(step: Step, problems: Iterator[str]) -> None:
    for problem in problems:
        raise InputError(f"in {quoted(step.text)}: {problem}", step.place)


def _not_estimated(label: str) -> str:
    return f"the first estimator gives no '{label}'. Use 'auto', with a model."


def _shortest_row(step: Step) -> float:
    """The seconds of the shortest level in the step's profile, if it has one."""
    if step.profile is None:
        return math.inf
    return float(np.diff(step.profile.times).min())


def _unit_for(current: float, channel: Channel) -> PowerInstrument | None:
    return channel.source.charger if current > 0 else channel.source.discharger


def _unknown_measurements(step: Step, job: Job) -> Iterator[str]:
    try:
        thresholds_of(step, job.cell, job.wiring.measurements)
    except ValueError as error:
        yield str(error)


def _end_problems(step: Step, job: Job) -> Iterator[str]:
    """Why the step's ends could not be told, or could never come."""
    yield from cut_off_problems(step, job.cell.pack_capacity)
    for label in estimates_needed(step):
        if job.cell.model is None and label != ESTIMATES[Signal.SOC]:
            yield _not_estimated(label)
    ends_on_temperature = any(end.signal is Signal.TEMPERATURE for end in step.ends)
    if ends_on_temperature and not job.wiring.temperatures:
        yield NO_PROBE
    try:
        thresholds = thresholds_of(step, job.cell, job.wiring.measurements)
    except ValueError as error:
        yield str(error)
        return
    for end, level, measurement in thresholds:
        if measurement is None:
            continue
        if not measurement.lowest <= level <= measurement.highest:
            span = f"{measurement.lowest:g} to {measurement.highest:g} {measurement.unit}"
            yield f"its sensor can give only {span}. Check the value, and the input's scale."
        if end.side == ">" and measurement.max is not None and level >= measurement.max:
            limit = f"its max of {measurement.max:g} {measurement.unit}"
            yield f"the run would trip first, on {limit}. End the step below that."
        if end.side == "<" and measurement.min is not None and level <= measurement.min:
            limit = f"its min of {measurement.min:g} {measurement.unit}"
            yield f"the run would trip first, on {limit}. End the step above that."


def _voltage_problems(handler: StepHandler) -> Iterator[str]:
    """The voltages of the step that lie outside the cell's window."""
    cell = handler.cell
    voltages = []  # each with the number of cells that it is across
    for end in handler.step.ends:
        if end.signal is Signal.VOLTAGE:
            voltages.append((end.level.value, cell.series))
        elif end.signal is Signal.CELL_VOLTAGE:
            voltages.append((end.level.value, 1))
    voltages += [(voltage, cell.series) for voltage in handler.held_voltages()]
    for voltage, cells in voltages:
        low = cell.limits.min_voltage * cells
        high = cell.limits.max_voltage * cells
        if not low / _ROUNDING <= voltage <= high * _ROUNDING:
            hint = " For one cell of a pack, write 'until any cell ...'." if cells > 1 else ""
            yield f"{voltage:g} V is outside {low:g} to {high:g} V. Choose one within.{hint}"


def _current_problems(
    handler: StepHandler, job: Job, chamber_target: float | None
) -> Iterator[str]:
    """Why the cell may not take the step's currents, or the channel has nothing to give them."""
    cell = job.cell
    coldest = cell.limits.min_charge_temperature
    hottest = cell.limits.max_charge_temperature
    may_charge = chamber_target is None or coldest <= chamber_target <= hottest
    for current, _ in handler.peak_demands():
        if current > 0:
            verb = "charge"
            role = "supply"
            allowed = cell.max_charge_current
        else:
            verb = "discharge"
            role = "load"
            allowed = cell.max_discharge_current
        if abs(current) > allowed * _ROUNDING:
            limit = f"max_{verb}_current is {allowed:g} A"
            yield f"it takes up to {abs(current):.4g} A, and {limit}. Lower it."
        if not (job.wiring.source or role in job.wiring.roles):
            yield f"this channel cannot {verb}. Add a {role} to the bench."
        if current > 0 and not may_charge and not handler.skips_charging_when_barred:
            window = f"{coldest:g} to {hottest:g} degC"
            yield f"the cell may charge only from {window}. Set the chamber first."


def _rating_problems(handler: StepHandler, channel: Channel) -> Iterator[str]:
    for current, power in handler.peak_demands():
        unit = _unit_for(current, channel)
        if unit is None:
            continue
        if abs(current) * _ROUNDING < unit.least_current:
            yield f"'{unit.name}' cannot be set below {unit.least_current:g} A. Raise it."
        if abs(current) > unit.ratings.current * _ROUNDING:
            yield _past_its_rating(unit, abs(current), unit.ratings.current, "A")
        if abs(power) > unit.ratings.power * _ROUNDING:
            yield _past_its_rating(unit, abs(power), unit.ratings.power, "W")


def _past_its_rating(unit: PowerInstrument, wanted: float, rated: float, symbol: str) -> str:
    rating = f"'{unit.name}' is rated for {rated:g} {symbol}"
    return f"it takes up to {wanted:.4g} {symbol}, and {rating}. Lower it."


def _source_problems(cell: Cell, channel: Channel) -> Iterator[str]:
    """Why this source does not suit this cell, whatever the schedule."""
    source = channel.source
    highest = cell.limits.max_voltage * cell.series
    for unit in source.instruments:
        if highest > unit.ratings.voltage:
            yield (
                f"{quoted(cell.name)} reaches {highest:g} V, and '{unit.name}' is rated for"
                f" {unit.ratings.voltage:g} V. Use another instrument or output."
            )
    if not (source.reads_rest_voltage or channel.wiring.cell_voltages):
        yield (
            f"'{source.instruments[0].name}' cannot read the voltage while it is off, so"
            " nothing would watch the cell at rest. Add a DAQ input under cell_voltages."
        )
    charger = source.charger
    if charger and 0 < cell.max_charge_current < charger.least_current:
        yield (
            f"{quoted(cell.name)} takes at most {cell.max_charge_current:g} A, and"
            f" '{charger.name}' gives at least {charger.least_current:g} A. Use another one."
        )
