"""What the design promises to whoever adds a kind of step or a role of instrument."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

import bench
from bench.hardware.channel import Channel
from bench.hardware.roles.base import Alarm, Role
from bench.safety.limits import Trip
from bench.state.checkpoint import Checkpoint
from bench.state.outcome import Outcome
from bench.state.run_state import RunState
from bench.steps.handlers import handler_for
from bench.steps.handlers.base import StepHandler
from db.log.records import Status
from db.log.store import Log
from profiles import InputError, load_cell
from profiles.bench.file import Wiring
from profiles.errors import Place
from profiles.measurements import Measurement
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.steps import Action
from profiles.schedule.wording.sentences import parse_step
from tests.support import write
from tests.support.runs import DB, at, bench_with, resume, simulate

ONE_OF_EACH_KIND = [
    "Rest for 1 s",
    "Charge at 1C for 1 s",
    "Hold at 4 V for 1 s",
    "Charge at 5 W for 1 s",
    "Discharge at 2 Ohm for 1 s",
    "Discharge at 1C in 1 s pulses every 2 s for 4 s",
    "Set chamber to 5 degC",
    "Soak for 1 s",
    "Prompt Look",
]


def step_of(text):
    return parse_step(text, Place("s"), None)


def interrupt(controller):
    controller.end(Outcome(Status.INTERRUPTED, "a test"))


def test_each_kind_of_step_has_a_handler_of_its_own():
    steps = list(map(step_of, ONE_OF_EACH_KIND))
    assert {step.action for step in steps} == set(Action)
    assert len({type(handler_for(step, load_cell("example"))) for step in steps}) == len(Action)


def test_an_unknown_kind_of_step_is_never_guessed_at():
    cool_plate = replace(step_of("Set chamber to 5 degC"), action="cool plate")
    with pytest.raises(AssertionError, match="cool plate"):
        handler_for(cool_plate, load_cell("example"))


@pytest.mark.parametrize("text", ONE_OF_EACH_KIND[1:5])
def test_no_step_takes_a_temperature_for_its_level(text):
    step = replace(step_of(text), level=Quantity(5.0, Kind.TEMPERATURE))
    with pytest.raises(ValueError, match="no level that suits"):
        handler_for(step, load_cell("example"))


def test_a_new_handler_drives_nothing_unless_it_says_so(monkeypatch):
    monkeypatch.setattr("bench.control.sequencer.handler_for", StepHandler)
    result = simulate("Charge at 5 W for 5 s", estimators=("coulomb",))
    assert result.outcome.status == "completed"
    assert result.samples["Current / A"].abs().max() < 0.02


def test_the_dry_run_foresees_the_runs_own_trip_on_a_slow_chamber():
    slow = bench_with("simulation: {chamber_ramp: 0.03 K/min}")  # 30 K take 16.7 h
    (problem,) = bench.check(["Set chamber to 55 degC"], cell="example", bench=slow)["problems"]
    assert "would trip at 12.0 h: the chamber is not at temperature after 12 h" in problem


class Clamp(Role):
    """A role that the product has never heard of. Its force grows by 1 N with each reading."""

    instruments = ()

    def __init__(self, laboratory, fails_at=None):
        self.calls = []
        self.force = 0.0
        self._laboratory = laboratory
        self._fails_at = fails_at

    def note(self, call):
        is_on = any(stage.on for stage in self._laboratory.circuit("a").stages)
        self.calls.append((call, is_on))

    async def configure(self, needs):
        self.note("configure")

    async def arm(self, needs):
        self.note("arm")

    async def read(self, sample):
        self.force += 1
        sample.measurements["Force / N"] = self.force

    def check(self):
        if self.force == self._fails_at:
            raise Trip("clamp", "the clamp has opened")

    async def make_safe(self):
        self.note("make safe")
        return Alarm("clamp", "Open the clamp by hand.") if self._fails_at else None


def run_with_a_clamp(monkeypatch, step, most=None, fails_at=None):
    clamps = []
    build = Channel.__init__

    def build_with_a_clamp(channel, station, name):
        build(channel, station, name)
        clamps.append(Clamp(station.laboratory, fails_at))
        channel.roles.append(clamps[-1])

    monkeypatch.setattr(Channel, "__init__", build_with_a_clamp)
    monkeypatch.setattr(Wiring, "measurements", (Measurement("force", "N", None, most),))
    return simulate(step, estimators=("coulomb",)), clamps[-1]


def test_a_new_role_is_armed_read_logged_and_ends_a_step(monkeypatch):
    result, clamp = run_with_a_clamp(monkeypatch, "Discharge at 1C until force > 6 N")
    assert result.outcome.status == "completed"
    assert result.samples["Force / N"].to_list() == [2, 3, 4, 5, 6]  # the first is at rest
    assert clamp.calls == [("configure", False), ("arm", False), ("make safe", False)]


@pytest.mark.parametrize(
    ("trouble", "alarms"), [({"most": 4}, ["input_max"]), ({"fails_at": 4}, ["clamp", "clamp"])]
)
def test_a_new_role_can_trip_and_is_made_safe_once_the_outputs_are_off(
    monkeypatch, trouble, alarms
):
    result, clamp = run_with_a_clamp(monkeypatch, "Discharge at 1C for 1 min", **trouble)
    assert result.alarms == alarms
    assert clamp.calls[-1] == ("make safe", False)


def test_a_run_that_has_ended_stays_so():
    state = RunState()
    state.pause("by request")
    state.end(Outcome(Status.TRIPPED, "too hot"))
    with pytest.raises(RuntimeError, match="tripped"):
        state.go_on()
    assert (state.status, state.reason) == ("tripped", "too hot")


@pytest.mark.parametrize(
    ("checks", "status", "verdict"),
    [
        ([True, True], Status.COMPLETED, "pass"),
        ([True], Status.STOPPED, ""),
        ([False, True], Status.COMPLETED, "fail"),
        ([False], Status.TRIPPED, "fail"),
    ],
)
def test_only_a_completed_run_can_pass(checks, status, verdict):
    state = RunState()
    for passed in checks:
        state.judge(passed)
    state.end(Outcome(status))
    assert state.verdict == verdict


def interrupted_in_a_loop():
    schedule = write(
        "s.yaml", "- for: rate\n  in: [1C, 2C]\n  steps: ['Discharge at {rate} for 20 s']"
    )
    return simulate(schedule=schedule, before=at((30, interrupt)), estimators=("coulomb",))


def test_a_checkpoint_is_stored_again_exactly_as_it_was_read():
    run = interrupted_in_a_loop().run
    with Log(DB) as log:
        stored = log.checkpoint(run.id)
    checkpoint = Checkpoint.from_stored(stored)
    assert checkpoint.cursor.number == 2
    assert checkpoint.state.step.text == "Discharge at 2C for 20 s"
    assert json.dumps(checkpoint.to_stored()) == json.dumps(stored)


def test_a_checkpoint_that_cannot_be_read_is_refused_plainly():
    interrupted_in_a_loop()
    with closing(sqlite3.connect(DB)) as connection, connection:
        connection.execute("UPDATE checkpoints SET state = replace(state, 'frames', 'lost')")
    with pytest.raises(InputError, match="checkpoint of run 1 cannot be read"):
        resume()
