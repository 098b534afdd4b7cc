"""A small pulse each way, as an ordinary run, to check the sign of current and the leads."""

import statistics

from bench.commissioning.findings import Finding, failure, note
from bench.control.controller import Controller
from bench.control.safety_monitor import meters_of
from bench.hardware.channel import Channel
from bench.hardware.envelope import envelope_of
from bench.job.definition import Options, load_job
from bench.remote import remote_control
from bench.runtime.launch import check_job, launch_test, prepare, station_for
from bench.safety.behaviour.response import usual_resistance
from bench.safety.behaviour.watch import Meters
from bench.safety.limits import THERMAL_LIMITS
from bench.sample import Sample
from db.log.records import LatchKind, Level, Status
from db.log.store import Log
from drivers.transports.tracing import TraceWriter
from profiles.bench.file import Wiring
from profiles.cell.file import Cell
from profiles.parsing.text import TextFile

SECONDS = 3  # each way
_C_RATE = 0.2
_MOST_AMPERES = 1.0
_LEAST_RESPONSE = 5e-4  # V; a smaller move of the voltage has no sign that can be trusted
# Trips that may mean a cell in trouble, and not a mistake in the wiring. A named input may be
# its pressure, its swelling or the temperature of its tab.
_LEFT_LATCHED = (*THERMAL_LIMITS, "charge_temperature", "input_min", "input_max")


def pulse_current(cell: Cell) -> float:
    """The pulse's current in A, which is within the cell's limit for each way that it allows."""
    limits = [limit for limit in (cell.max_charge_current, cell.max_discharge_current) if limit]
    return min(_C_RATE * cell.pack_capacity, _MOST_AMPERES, *limits)


def pulse(
    cell: Cell,
    cell_name: str,
    bench: TextFile,
    wiring: Wiring,
    channel_name: str,
    log: Log,
    trace: TraceWriter | None,
) -> list[Finding]:
    """Runs the pulses on one channel, stores that run, and judges each pulse.

    Raises:
        KeyboardInterrupt: The user stopped the run.
    """
    subject = f"channel {channel_name}"
    options = Options(estimators=("coulomb",), channel=channel_name)
    job = load_job(_schedule(cell, wiring), cell_name, bench, options)
    check_job(job)
    station = station_for(job.bench, [channel_name], log, cell, 0, trace)
    controller = prepare(job, log, None, station)
    by_step = _collect_samples(controller)
    outcome = launch_test(controller)
    if outcome.status in (Status.INTERRUPTED, Status.STOPPED):
        raise KeyboardInterrupt
    if outcome.status is not Status.COMPLETED:
        _stop_unless_cell_at_risk(log, controller.run_id)
        return [failure(subject, "pulse", outcome.reason, f"Run {controller.run_id} has the rest.")]
    channel = Channel(station, channel_name)
    envelope = envelope_of(cell, channel.source, wiring)
    meters = meters_of(channel, envelope.max_lead_resistance)
    usual_ohms = cell.series * usual_resistance(cell) / wiring.loosen.voltage_response
    steps = list(by_step.values())  # a rest and then a pulse, for each way
    findings = []
    for rest, loaded in zip(steps[0::2], steps[1::2], strict=True):
        findings += _judge(subject, rest, loaded, meters, usual_ohms)
    return findings


def _stop_unless_cell_at_risk(log: Log, run_id: int) -> None:
    """Stops a tripped run, so that its latch does not refuse a pulse once the leads are fixed."""
    # With no chamber to hold, the latch of a thermal trip is like any other.
    if any(event.kind in _LEFT_LATCHED for event in log.events(run_id, (Level.ALARM,))):
        return
    for latch in log.latches():
        if latch.run_id == run_id and latch.kind == LatchKind.TRIP and latch.is_off:
            run = log.run(run_id)
            log.locks.release(run.uuid)
            remote_control.stop(log, run, "doctor")


def _schedule(cell: Cell, wiring: Wiring) -> TextFile:
    """A rest and a pulse for each way that the cell allows and the channel can drive."""
    lines = ["name: doctor", "steps:"]
    if cell.max_discharge_current and (wiring.load or wiring.source):
        lines += _rest_and_pulse("Discharge", pulse_current(cell), cell.limits.min_voltage)
    if cell.max_charge_current and (wiring.supply or wiring.source):
        lines += _rest_and_pulse("Charge", pulse_current(cell), cell.limits.max_voltage)
    return TextFile("doctor", "\n".join(lines))


def _rest_and_pulse(verb: str, amperes: float, volts: float) -> list[str]:
    end = f"for {SECONDS} s or until any cell {volts:g} V"
    return ["  - Rest for 2 s", f"  - {verb} at {amperes:g} A {end}"]


def _collect_samples(controller: Controller) -> dict[str, list[Sample]]:
    """Gives a dict that fills with each step's samples as the run goes on.

    The log would not do, since it does not keep the voltage at the source's end of the leads.
    """
    by_step: dict[str, list[Sample]] = {}

    def collect(sample: Sample) -> None:
        if step := controller.intake.state.step:
            by_step.setdefault(f"{step.number} {step.text}", []).append(sample)

    controller.intake.listeners.append(collect)
    return by_step


def _judge(
    subject: str, rest: list[Sample], loaded: list[Sample], meters: Meters, usual_ohms: float
) -> list[Finding]:
    """Checks one pulse for the sign of the voltage's response, and for the leads' resistance."""
    before = rest[-1]
    steady = loaded[1:]  # in the first, the output may still be rising
    current = statistics.fmean(each.current for each in steady) if steady else 0.0
    if abs(current) <= 2 * meters.current_accuracy:
        fix = "The cell is at the edge of its window, or too small for this meter."
        return [note(subject, "pulse", "too little current flowed to tell", fix)]
    way = "charge" if current > 0 else "discharge"
    response = statistics.fmean(each.voltage for each in steady) - before.voltage
    text = f"{current:+.3f} A moves the voltage by {1000 * response:+.1f} mV"
    is_silent = abs(response) < _LEAST_RESPONSE
    should_show = abs(current) * usual_ohms > 2 * max(meters.voltage_resolution, _LEAST_RESPONSE)
    if is_silent and should_show:
        fix = "The meter is not on the cell that carries the current. Follow both pairs of leads."
        return [failure(subject, f"{way} sign", text, fix)]
    if is_silent:
        fix = "That is too little to tell. Check that the meter is on this channel's cell."
        sign = note(subject, f"{way} sign", text, fix)
    elif response * current < 0:
        fix = "The current's sign is wrong. Check the driver or command map, and the leads."
        sign = failure(subject, f"{way} sign", text, fix)
    else:
        sign = Finding(subject, f"{way} sign", text)
    if not before.cell_voltages:
        text = f"{1000 * response / current:.1f} mOhm, with the cell"
        return [sign, note(subject, f"{way} leads", text, "A DAQ input tells them apart.")]
    ohms = _lead_resistance(before, steady, current)
    return [sign, _judge_leads(subject, f"{way} leads", ohms, meters.max_lead_resistance)]


def _lead_resistance(before: Sample, steady: list[Sample], current: float) -> float:
    """The drop between the source and the cell over the current, less the meters' offset."""
    offset = before.source_voltage - before.voltage
    drop = statistics.fmean(each.source_voltage - each.voltage for each in steady)
    return (drop - offset) / current


def _judge_leads(subject: str, check: str, ohms: float, allowed: float) -> Finding:
    text = f"{1000 * ohms:.1f} mOhm"
    if ohms > allowed:
        fix = "tighten the contacts, or use shorter, thicker leads."
        return failure(subject, check, text, f"Over {1000 * allowed:.0f} mOhm: {fix}")
    return Finding(subject, check, text)
