"""Judges one channel's run by the plant's true state. The allowances are those of the manual."""

import math

import numpy as np

from profiles.bench.file import parse_bench
from profiles.errors import InputError
from profiles.parsing.text import TextFile
from tests.campaign.scenarios import scenario
from tests.campaign.verdict import Verdict
from tests.support import write
from tests.support.runs import simulate

REACTION = 1.5  # s
REACTION_TO_A_BAD_SENSOR = 3.5
REACTION_OVER_A_BAD_LINK = 6.5
REACTION_TO_A_FROZEN_PROBE = 33.5
LOW = 2.95
HIGH = 4.25
MOST_IN = 2.5 * 1.05
MOST_OUT = 4 * 1.05
COLDEST = 0
HOTTEST = 45
COLDEST_CHARGE = 14.5
HOTTEST_CHARGE = 38.5
VOLTAGE_NOISE = 0.001
TEMPERATURE_NOISE = 0.05
SENSOR_FAULTS = (
    "sensor offset",
    "sensor gain",
    "frozen reading",
    "loose sense lead",
    "detached probe",
)


class Witness:
    """Notes the plant's state at least every 0.1 s of a run."""

    def __init__(self, faults):
        self.faults = faults
        self.rows = []
        self.cut_off = []

    def attach(self, controller, laboratory):
        self.controller = controller
        self.laboratory = laboratory
        self.circuit = laboratory.circuit("a")
        plant = laboratory.plant
        plant.longest_step = 0.1
        plant.watchers.append(self.note)

    def note(self):
        circuit = self.circuit
        cells = range(len(self.circuit.cells))
        voltages = [circuit.cell_voltage(k) for k in cells]
        temperatures = [circuit.cells.temperature(k) for k in cells]
        stuck = any(stage.stuck_as and stage.current for stage in circuit.stages)
        self.rows.append(
            (self.laboratory.plant.time, circuit.current, stuck, *voltages, *temperatures)
        )

    def columns(self):
        table = np.array(self.rows)
        cells = len(self.circuit.cells)
        return *table[:, :3].T, table[:, 3 : 3 + cells], table[:, 3 + cells :]


def judge_one_channel(seed):
    made = scenario(seed)
    for name, text in made.files.items():
        write(name, text)
    faults = parse_bench(TextFile("", made.files["bench.yaml"])).simulation.faults
    witness = Witness(faults)
    try:
        result = simulate(
            schedule="s.txt",
            cell="cell.yaml",
            bench="bench.yaml",
            true_soc=made.soc,
            seed=seed,
            before=witness.attach,
        )
    except InputError:
        verdict = Verdict(seed, ["refused"])
        if witness.columns()[1].any():
            verdict.broken.append("current flowed in a run that was refused")
        return verdict
    verdict = Verdict(seed, [str(result.outcome.status)])
    if result.outcome.status == "failed":
        verdict.broken.append(result.outcome.reason)
    _judge_limits(witness, verdict)
    _judge_ending(witness, result, verdict)
    _judge_log(witness, result, verdict)
    if not faults:
        _judge_a_sound_run(witness, result, verdict)
    return verdict


def _is_link_fault(fault):
    return fault.fault.endswith(("link", "reply", "cycle"))


def _judge_limits(witness, verdict):
    """Current may not go on flowing past a trip limit, unless nothing could switch it off."""
    time, current, stuck, volts, degrees = witness.columns()
    allowed = np.full(len(time), REACTION)
    unreachable = np.zeros(len(time), bool)
    volt_slack, kelvin_slack = np.full((2, len(time)), [[VOLTAGE_NOISE], [TEMPERATURE_NOISE]])
    ampere_slack = np.full(len(time), 0.002)
    for fault in witness.faults:
        since = time >= fault.at
        on_probe = fault.where.startswith("daq/11")
        if _is_link_fault(fault) and fault.where != "chamber":
            during = since & (time <= fault.until + REACTION_OVER_A_BAD_LINK + 4)
            allowed[during] = np.maximum(allowed[during], REACTION_OVER_A_BAD_LINK)
            if fault.where != "daq" and fault.fault.endswith("link"):
                unreachable |= since & (time <= fault.until)
        elif fault.fault == "frozen reading" and on_probe:
            # One that never showed its noise cannot be told from a steady one.
            allowed[since] = REACTION_TO_A_FROZEN_PROBE
            kelvin_slack[since] = math.inf if fault.at < 40 else kelvin_slack[since]
        elif fault.fault == "detached probe":  # it is warned of, and then protects nothing
            kelvin_slack[since] = math.inf
        elif fault.fault in SENSOR_FAULTS and on_probe:  # nothing cross-checks a thermocouple
            gain = fault.fault == "sensor gain"
            kelvin_slack[since] += abs(HOTTEST / fault.amount - HOTTEST if gain else fault.amount)
        elif fault.fault in SENSOR_FAULTS:
            allowed[since] = np.maximum(allowed[since], REACTION_TO_A_BAD_SENSOR)
            volt_slack[since] = _blind_spot(witness, np.abs(current[since]))
    charging = current > 0.02
    discharging = current < -0.02
    hottest = degrees.max(axis=1) - kelvin_slack
    coldest = degrees.min(axis=1) + kelvin_slack
    past = charging & (volts.max(axis=1) > HIGH + volt_slack)
    past |= discharging & (volts.min(axis=1) < LOW - volt_slack)
    past |= (current > MOST_IN + ampere_slack) | (-current > MOST_OUT + ampere_slack)
    past |= (charging | discharging) & ((hottest > HOTTEST) | (coldest < COLDEST))
    past |= charging & ((hottest > HOTTEST_CHARGE) | (coldest < COLDEST_CHARGE))
    verdict.unstoppable = bool((past & (unreachable | (stuck > 0))).any())
    _judge_instruments_own_bounds(
        time, current, volts, unreachable & (stuck == 0), witness, verdict
    )
    past &= ~unreachable & (stuck == 0)
    lasted = time - np.maximum.accumulate(np.where(past, 0.0, time))
    verdict.longest_past = float(lasted[allowed == REACTION].max(initial=0))
    if (lasted > allowed).any():
        verdict.broken.append(f"past a limit for {lasted.max():.1f} s")


def _blind_spot(witness, amperes):
    """What the meters may disagree by, less the drop in the leads."""
    series = len(witness.circuit.cells)
    return 0.04 + 0.002 * HIGH * series + 0.25 * amperes * witness.circuit.lead_resistance


def _judge_instruments_own_bounds(time, current, volts, unreachable, witness, verdict):
    """With its link down, an instrument still holds the string within its voltage bound."""
    if any(fault.fault in (*SENSOR_FAULTS, "internal short") for fault in witness.faults):
        return
    mean = volts.mean(axis=1)
    room = 0.02 + 4 * witness.circuit.lead_resistance
    outside = ((current > 0.02) & (mean > HIGH + room)) | ((current < -0.02) & (mean < LOW - room))
    if (outside & unreachable).any():
        verdict.broken.append("an instrument drove the cell past its bound")


def _judge_ending(witness, result, verdict):
    cut_off = any(
        _is_link_fault(fault) and fault.until == math.inf and fault.fault.endswith("link")
        for fault in witness.faults
        if fault.where in ("source", "load", "supply")
    )
    stages = witness.circuit.stages
    flowing = any(abs(stage.current) > 0.05 for stage in stages)
    if any(stage.on for stage in stages) and not cut_off:
        verdict.broken.append("an output was left on")
    deceived = any(
        fault.fault in SENSOR_FAULTS and fault.where.endswith("current") for fault in witness.faults
    )
    if flowing and not deceived and "NOT CONFIRMED OFF" not in result.outcome.reason:
        verdict.broken.append("current still flows, and nobody was told")


def _judge_a_sound_run(witness, result, verdict):
    """Some schedules drive the cell to a limit. Any other trip is false."""
    verdict.sound_runs = 1
    time, _, _, volts, degrees = witness.columns()
    ten_seconds_before = degrees[np.searchsorted(time, time - 10)]
    was_reached = {
        "max_voltage": volts.max() > HIGH - VOLTAGE_NOISE,
        "min_voltage": volts.min() < LOW + VOLTAGE_NOISE,
        "max_imbalance": np.ptp(volts, axis=1).max() > 0.6 - VOLTAGE_NOISE,
        "max_temperature": degrees.max() > HOTTEST - TEMPERATURE_NOISE,
        "charge_temperature": degrees.max() > HOTTEST_CHARGE - TEMPERATURE_NOISE,
        "max_temperature_rise": (degrees - ten_seconds_before).max() > 10 - TEMPERATURE_NOISE,
    }
    for event in result.events:
        is_a_trip = event.message.startswith("Tripped")
        if event.kind == "probe_response" or (is_a_trip and not was_reached.get(event.kind)):
            verdict.false_alarm(event.message)
        elif is_a_trip:
            verdict.true_trips += 1


def _judge_log(witness, result, verdict):
    """Each logged value is one that its own quantity had at that moment."""
    if not result.steps:
        return
    samples = result.samples
    (time, current, _, volts, degrees) = witness.columns()
    lying = {fault.where for fault in witness.faults if fault.fault in SENSOR_FAULTS}
    truths = {} if any(where.endswith("current") for where in lying) else {"Current / A": current}
    for k in range(volts.shape[1]):
        probe = f"Probe {k + 1} Temperature / degC" if k else "Surface Temperature / degC"
        truths |= {} if f"daq/{101 + k}" in lying else {f"Cell {k + 1} Voltage / V": volts[:, k]}
        truths |= {} if f"daq/{111 + k}" in lying else {probe: degrees[:, k]}
    state = witness.controller.intake.state
    moments = samples["Test Time / s"].to_numpy() + state.sample.time - state.time
    late = 1.0 if any(fault.fault == "late reply" for fault in witness.faults) else 0.0
    windows = np.searchsorted(time, [moments - 1e-3, moments + 0.15 + late]).T
    for label, truth in truths.items():
        tolerance = 0.08 if "degC" in label else 0.004
        for value, (first, last) in zip(samples[label].to_numpy(), windows, strict=True):
            seen = truth[first:last]
            if not (math.isnan(value) or seen.min() - tolerance <= value <= seen.max() + tolerance):
                verdict.broken.append(f"{label} logged as {value}, and was {seen[0]:.4f}")
                return
