"""A small pulse each way, as an ordinary run, to check the sign of current and the leads."""

import statistics
from collections.abc import Iterator

from bench.commissioning.findings import Finding, failure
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
from drivers.transports.tracing import Trace
from profiles.bench.file import Wiring
from profiles.cell.file import Cell
from profiles.parsing.text import TextFile

SECONDS = 3
_C_RATE, _MOST_AMPERES = 0.2, 1.0
_LEAST_ANSWER = 5e-4  # V
_THERMAL = (*THERMAL_LIMITS, "charge_temperature")


def pulse_current(cell: Cell) -> float:
    allowed = (cell.max_charge_current, cell.max_discharge_current)
    return min(_C_RATE * cell.pack_capacity, _MOST_AMPERES, *filter(None, allowed))


def pulse(
    cell: Cell,
    cell_name: str,
    bench: TextFile,
    wiring: Wiring,
    channel: str,
    log: Log,
    trace: Trace | None,
) -> list[Finding]:
    options = Options(estimators=("coulomb",), channel=channel)
    job = load_job(_schedule(cell, wiring), cell_name, bench, options)
    check_job(job)
    station = station_for(job.bench, [channel], log, cell, 0, trace)
    controller, subject = prepare(job, log, None, station), f"channel {channel}"
    by_step = _collect_samples(controller)
    outcome = launch_test(controller)
    if outcome.status in (Status.INTERRUPTED, Status.STOPPED):
        raise KeyboardInterrupt
    if outcome.status is not Status.COMPLETED:
        _close_unless_thermal(log, controller.run_id)
        return [failure(subject, "pulse", outcome.reason, f"Run {controller.run_id} has the rest.")]
    rig = Channel(station, channel)
    meters = meters_of(rig, envelope_of(cell, rig.source, wiring).max_lead_resistance)
    usual_ohms = cell.series * usual_resistance(cell) / wiring.loosen.voltage_response
    steps = list(by_step.values())
    return [
        finding
        for rest, loaded in zip(steps[0::2], steps[1::2], strict=True)
        for finding in _judge(subject, rest, loaded, meters, usual_ohms)
    ]


def _close_unless_thermal(log: Log, run_id: int) -> None:
    """So that its latch does not refuse the next pulse, once the leads are mended."""
    # With no chamber to hold, the latch of a thermal trip is like any other.
    if any(event.kind in _THERMAL for event in log.events(run_id, (Level.ALARM,))):
        return
    for latch in log.latches():
        if latch.run_id == run_id and latch.kind == LatchKind.TRIP and latch.is_off:
            run = log.run(run_id)
            log.locks.release(run.uuid)
            remote_control.stop(log, run, "doctor")


def _schedule(cell: Cell, wiring: Wiring) -> TextFile:
    low, high, lines = cell.limits.min_voltage, cell.limits.max_voltage, ["name: doctor", "steps:"]
    for verb, unit, limit, most in (
        ("Discharge", wiring.load, low, cell.max_discharge_current),
        ("Charge", wiring.supply, high, cell.max_charge_current),
    ):
        if most and (unit or wiring.source):
            end = f"for {SECONDS} s or until any cell {limit:g} V"
            lines += ["  - Rest for 2 s", f"  - {verb} at {pulse_current(cell):g} A {end}"]
    return TextFile("doctor", "\n".join(lines))


def _collect_samples(controller: Controller) -> dict[str, list[Sample]]:
    """The log does not keep the voltage at the source's end of the leads."""
    by_step: dict[str, list[Sample]] = {}

    def note(sample: Sample) -> None:
        if step := controller.intake.state.step:
            by_step.setdefault(f"{step.number} {step.text}", []).append(sample)

    controller.intake.listeners.append(note)
    return by_step


def _judge(
    subject: str, rest: list[Sample], loaded: list[Sample], meters: Meters, usual_ohms: float
) -> Iterator[Finding]:
    before, loaded = rest[-1], loaded[1:]  # in the first, the output may still be rising
    current = statistics.fmean([each.current for each in loaded] or [0.0])
    if abs(current) <= 2 * meters.current_accuracy:
        fix = "The cell is at the edge of its window, or too small for this meter."
        yield Finding(subject, "pulse", "too little current flowed to tell", "note", fix)
        return
    way = "charge" if current > 0 else "discharge"
    answer = statistics.fmean(each.voltage for each in loaded) - before.voltage
    text = f"{current:+.3f} A moves the voltage by {1000 * answer:+.1f} mV"
    is_silent = abs(answer) < _LEAST_ANSWER
    should_show = abs(current) * usual_ohms > 2 * max(meters.voltage_resolution, _LEAST_ANSWER)
    if is_silent and should_show:
        fix = "The meter is not on the cell that carries the current. Follow both pairs of leads."
        yield failure(subject, f"{way} sign", text, fix)
        return
    if is_silent:
        fix = "That is too little to tell. Check that the meter is on this channel's cell."
        yield Finding(subject, f"{way} sign", text, "note", fix)
    elif answer * current < 0:
        fix = "The current's sign is wrong. Check the driver or command map, and the leads."
        yield failure(subject, f"{way} sign", text, fix)
    else:
        yield Finding(subject, f"{way} sign", text)
    if not before.cell_voltages:
        text = f"{1000 * answer / current:.1f} mOhm, with the cell"
        yield Finding(subject, f"{way} leads", text, "note", "A DAQ input tells them apart.")
        return
    drop = statistics.fmean(each.source_voltage - each.voltage for each in loaded)
    leads = (drop - (before.source_voltage - before.voltage)) / current
    text = f"{1000 * leads:.1f} mOhm"
    allowed = meters.max_lead_resistance
    if leads > allowed:
        fix = (
            f"Over {1000 * allowed:.0f} mOhm: tighten the contacts, or use shorter, thicker leads."
        )
        yield failure(subject, f"{way} leads", text, fix)
    else:
        yield Finding(subject, f"{way} leads", text)
