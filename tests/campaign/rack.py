"""Judges a rack and its queue by the plant's true state."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from db.log.store import Log
from profiles.cell.file import parse_cell
from profiles.parsing.text import TextFile
from tests.campaign.one_channel import REACTION, VOLTAGE_NOISE
from tests.campaign.rack_scenarios import rack_scenario
from tests.campaign.verdict import Verdict
from tests.support import write
from tests.support.queues import stop, submit, work_through_the_queue
from tests.support.runs import DB

REACTION_TO_CROSSED_LEADS = 10.0
HIGHEST_FOR_LFP = 3.9
FLOWING = 0.02  # A
CLEAR_CURRENT = 0.5
THERMAL = ("max_temperature", "max_temperature_rise")
HEATING = ("hard short", "soft short", "small cell", "lost probe")


class Truth(NamedTuple):
    time: np.ndarray
    current: np.ndarray
    voltage: np.ndarray
    soc: np.ndarray
    air_is_set: np.ndarray


class Witness:
    """Notes each cell's state, and the plant's time at each alarm."""

    def __init__(self):
        self.rows = defaultdict(list)
        self.alarms = defaultdict(list)  # by channel: when, and of what kind
        self._heard = set()

    def attach(self, runner, laboratory):
        self.runner = runner
        self.plant = laboratory.plant
        self.plant.watchers.append(self.note)

    def note(self):
        for channel, circuit in self.plant.circuits.items():
            state = (circuit.current, circuit.cell_voltage(0), circuit.cells.pack_soc)
            self.rows[channel].append((self.plant.time, *state, circuit.air.target is not None))
        for channel, controller in self.runner.working.items():
            if controller not in self._heard:
                self._heard.add(controller)
                controller.intake.events.listeners.append(self._listener(channel))

    def truth(self, channel):
        return Truth(*np.array(self.rows[channel]).T)

    def _listener(self, channel):
        def listen(event):
            if event.message.startswith("Tripped"):
                self.alarms[channel].append((self.plant.time, event.kind))

        return listen


def judge_rack(seed):
    rack = rack_scenario(seed)
    with Log(DB) as log:
        log.set_bench("rack", TextFile("rack.yaml", rack.bench))
    cell_file = write("cell.yaml", rack.cell)
    for each in rack.queue:
        options = {"true_soc": each.soc, "estimators": ("coulomb",)}
        number = submit(each.channel, *each.steps, cell=cell_file, **options)
        if each.is_withdrawn:
            stop(number)
    witness = Witness()
    cell = parse_cell(TextFile("cell.yaml", rack.cell))
    results = work_through_the_queue(witness.attach)
    started = [each for each in results if each.run.instruments]
    verdict = Verdict(seed, [str(each.run.status) for each in started], mistake=rack.mistake)
    verdict.broken += [each.run.reason for each in results if each.run.status == "failed"]
    _judge_limits(rack, cell, witness, verdict)
    _judge_latches(rack, witness, verdict)
    _judge_sound_channels(rack, cell, results, witness, verdict)
    verdict.broken += _mistake_was_missed(rack, cell, results[0], witness)
    return verdict


def _judge_limits(rack, cell, witness, verdict):
    is_crossed = rack.mistake in ("swapped inputs", "crossed outputs")
    margin = cell.limits.voltage_margin + VOLTAGE_NOISE
    for channel in rack.channels:
        truth = witness.truth(channel)
        past = (truth.current > FLOWING) & (truth.voltage > cell.limits.max_voltage + margin)
        past |= (truth.current < -FLOWING) & (truth.voltage < cell.limits.min_voltage - margin)
        lasted = truth.time - np.maximum.accumulate(np.where(past, 0.0, truth.time))
        # The plant is seen once a second, so a crossing is known no better than that.
        if lasted.max() > 1 + (REACTION_TO_CROSSED_LEADS if is_crossed else REACTION):
            verdict.broken.append(f"{channel} was past a limit for {lasted.max():.1f} s")
        if any(stage.on for stage in witness.plant.circuits[channel].stages):
            verdict.broken.append(f"an output of {channel} was left on")


def _judge_latches(rack, witness, verdict):
    """Nobody resumes or stops a tripped run here, so nothing may follow a trip."""
    for channel, alarms in list(witness.alarms.items()):
        when, kind = alarms[0]
        if rack.mistake != "crossed outputs" and _flows_after(witness.truth(channel), when):
            verdict.broken.append(f"current flowed on {channel} after its trip")
        if len(alarms) > 1:
            verdict.broken.append(f"another run started on {channel} after its trip")
        for other in rack.channels if kind in THERMAL else ():
            truth = witness.truth(other)
            if _flows_after(truth, when + 3) or truth.air_is_set[truth.time > when + 10].any():
                verdict.broken.append(f"{other} used the chamber after a thermal trip")


def _flows_after(truth, moment):
    return (np.abs(truth.current[truth.time > moment]) > FLOWING).any()


def _judge_sound_channels(rack, cell, results, witness, verdict):
    struck = {
        "": "",
        "swapped inputs": "ab",
        "crossed outputs": "ab",
        "lost probe": "a" + rack.channels[-1],
    }.get(rack.mistake, "a")
    for result in results:
        run = result.run
        if run.channel in struck or run.status == "stopped":
            continue
        if rack.mistake in HEATING and "neighbour" in result.alarms:
            continue  # a hot cell rightly stops its whole chamber
        verdict.sound_runs += bool(run.instruments)
        warnings = [each.message for each in result.events if each.kind == "probe_response"]
        if result.alarms == ["min_voltage"] and _went_below_its_limit(cell, run.channel, witness):
            verdict.true_trips += 1  # a hard load can take a nearly empty cell there in one sample
        elif run.status == "tripped" or warnings:
            verdict.false_alarm(run.reason or warnings[0])
        elif run.status != "completed" and not rack.mistake:
            verdict.broken.append(f"run {run.id} of a sound rack is {run.status}")


def _went_below_its_limit(cell, channel, witness):
    limit = cell.limits.min_voltage - cell.limits.voltage_margin
    return witness.truth(channel).voltage.min() < limit + VOLTAGE_NOISE


def _mistake_was_missed(rack, cell, first, witness):
    truth = witness.truth("a")
    if rack.mistake == "lost probe":
        is_warned = "probe_response" in [each.kind for each in first.events]
        return [] if is_warned else ["no warning of the lost probe"]
    if rack.mistake and not witness.alarms["a"]:
        return [f"{rack.mistake}: channel a did not trip"]
    problems = []
    match rack.mistake:
        case "lfp for nmc" if truth.voltage.max() >= HIGHEST_FOR_LFP:
            problems.append(f"an LFP cell was taken to {truth.voltage.max():.2f} V")
        case "nmc for lfp" if truth.soc[np.abs(truth.current) > FLOWING].min(initial=1) <= 0:
            problems.append("an NMC cell was taken past empty")
        case "soft short":
            charge = np.sum(truth.current[1:] * np.diff(truth.time)) / 3600
            if charge > cell.capacity / 5 or first.run.verdict == "pass":
                problems.append(f"{charge:.2f} Ah went into a shorted cell")
        case "swapped inputs":
            problems += _unwatched("a", witness) + _unwatched("b", witness)
        case "crossed outputs":
            problems += _unwatched_by_a_crossed_output(rack, witness)
    return problems


def _unwatched(channel, witness):
    """From the first clear current to the last of any."""
    truth = witness.truth(channel)
    clear = truth.time[np.abs(truth.current) > CLEAR_CURRENT]
    if not len(clear):
        return []
    seconds = truth.time[np.abs(truth.current) > FLOWING][-1] - clear[0]
    if seconds <= REACTION_TO_CROSSED_LEADS:
        return []
    return [f"current flowed unwatched through {channel} for {seconds:.0f} s"]


def _unwatched_by_a_crossed_output(rack, witness):
    """Of a load and a supply only one is crossed, and the other may do sound work first."""
    direction = 0
    for role, sign in (("load", -1), ("supply", 1)):
        if f"where: {role}-a" in rack.faults[-1]:
            direction = sign
    if not direction:
        return _unwatched("a", witness) + _unwatched("b", witness)
    problems = []
    for channel in "ab":
        truth = witness.truth(channel)
        driven = direction * truth.current[1:] > CLEAR_CURRENT
        seconds = np.diff(truth.time)[driven].sum()
        if seconds > REACTION_TO_CROSSED_LEADS:
            problems.append(f"a crossed output drove {channel} for {seconds:.0f} s")
    return problems
