"""Several channels on one bench, fed from the queue."""

from pathlib import Path

import pytest

from db.log.store import Log
from profiles.errors import InputError
from tests.support import write
from tests.support.processes import cellbench, cellbench_json, served, started, wait_until
from tests.support.queues import rack, statuses, submit, work_through_the_queue
from tests.support.runs import DB


@pytest.mark.slow
def test_eight_channels_in_one_chamber():
    rack()
    for k, channel in enumerate("abcdefgh", start=1):
        work = f"Discharge at {k / 2} A for {20 * k} s"
        submit(
            channel,
            "Set chamber to 26 degC",
            work,
            "Set chamber to 30 degC",
            "Charge at 1 A for 10 s",
        )
    for k, result in enumerate(work_through_the_queue(), start=1):
        assert result.run.status == "completed"
        first = result.of_step(2)
        second = result.of_step(4)
        for step, target in ((first, 26), (second, 30)):
            air = step["Ambient Temperature / degC"].to_numpy()
            assert air == pytest.approx(target, abs=0.65)  # 0.5 K, and a noisy last digit
        assert first["Voltage / V"][0] == pytest.approx(3.6 - 0.05 * k / 2, abs=0.003)
        assert first.height >= 20 * k
        truth = 2 * (result.laboratory.circuit(result.run.channel).cells.soc[0] - 0.5)
        assert result.samples["Net Capacity / Ah"][-1] == pytest.approx(truth, abs=4e-4)
    assert result.laboratory.circuit("a").air.target is None


def test_a_conflict_is_reported_at_submission():
    rack()
    submit("a", "Set chamber to 26 degC", "Set chamber to 30 degC")
    submit("a", "Set chamber to 26 degC")
    with pytest.raises(
        InputError, match="through 26, 30 degC, and this schedule through 26, 20 degC"
    ):
        submit("b", "Set chamber to 26 degC", "Set chamber to 20 degC")


@pytest.mark.slow
def test_a_late_run_waits_until_it_can_share_the_chamber():
    rack()
    steps = ("Set chamber to 26 degC", "Rest for 10 s", "Set chamber to 28 degC", "Rest for 3 min")
    submit("a", *steps)
    submit("b", *steps[:3])
    submit("b", *steps)
    assert [each.run.status for each in work_through_the_queue()] == ["completed"] * 3


@pytest.mark.parametrize(
    ("fault", "neighbour"),
    [
        ("open thermocouple, where: daq/102", "completed"),
        ("internal short, where: a/1, size: 1", "tripped"),
    ],
)
def test_a_fault_stays_on_its_channel_unless_it_is_thermal(fault, neighbour):
    rack(f"{{fault: {fault}, at: 20}}")
    for channel in "aab":
        submit(channel, "Discharge at 1C for 1 min")
    results = work_through_the_queue()
    assert [each.run.status for each in results] == ["tripped", "queued", neighbour]
    assert not any(stage.on for stage in results[0].laboratory.circuit("b").stages)


SHARED_SUPPLY = """
name: two
instruments:
  one: {driver: rigol-dp800, address: "psu.example:5555", output: 1}
  two: {driver: rigol-dp800, address: "psu.example:5555", output: 2}
  daq: {driver: keysight-34970a, address: "daq.example:5025"}
channels:
  a: {supply: one, cell_voltages: [daq/101]}
  b: {supply: two, cell_voltages: [daq/102]}
"""


@pytest.mark.slow
def test_real_processes_share_a_supply_and_the_queue_survives_a_kill():
    def charging():
        with Log(DB) as log:
            return log.steps(1) and log.steps(2)

    write("long.txt", "Charge at 1 A for 10 min")
    write("short.txt", "Charge at 0.5 A for 2 s")
    with served(write("two.yaml", SHARED_SUPPLY)):
        cellbench("submit long.txt --cell example --channel a")
        with started("up --bench served.yaml") as up:
            wait_until(lambda: "is up" in Path("process.out").read_text())
            for arguments in ("long.txt --channel b", "short.txt --channel a"):
                cellbench(f"submit {arguments} --cell example")
            wait_until(charging)
            up.kill()
        assert statuses() == ["interrupted", "interrupted", "queued"]
        with started("up --bench served.yaml") as up:
            wait_until(lambda: "the queue waits" in Path("process.err").read_text())
            cellbench("stop 1")
            cellbench("resume 2")
            wait_until(lambda: statuses() == ["stopped", "running", "completed"])
    assert [run["channel"] for run in cellbench_json("runs")] == ["a", "b", "a"]
