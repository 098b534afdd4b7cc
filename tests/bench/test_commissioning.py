import json
import os
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bench.commissioning.catalog import catalog
from bench.commissioning.first_files import FoundInstrument, bench_file
from bench.commissioning.identifying import driver_at
from bench.commissioning.visit import Doctor
from bench.hardware.tracing import tracing_to
from bench.job.definition import Options, load_job
from db.log.store import Log
from drivers.models import BUILT_IN, MODELS
from profiles.bench.file import parse_bench
from profiles.errors import InputError
from profiles.parsing.text import read_text
from tests.support import REPOSITORY, write
from tests.support.processes import COMMAND, cellbench, cellbench_json, served
from tests.support.runs import DB, bench_with, simulate, with_faults


def failures(findings):
    return {(each.subject, each.check): each.fix for each in findings if each.result == "failed"}


def examine(bench, cell=None):
    return Doctor(bench, cell, None).examine(None, None)


def one_load_at(address, driver="siglent-sdl1000x"):
    text = f"instruments: {{load: {{driver: {driver}, address: '{address}'}}}}"
    return write("real.yaml", text + "\nchannels: {a: {load: load}}")


@pytest.mark.parametrize("bench", ["sim", "sim-pair"])
def test_doctor_passes_a_sound_bench(bench):
    findings = examine(bench, "example")
    assert {each.result for each in findings} == {"ok"}
    assert {"identity", "errors", "round trip", "meters", "sample rate"} < {f[1] for f in findings}


@pytest.mark.parametrize(
    ("fault", "subject", "check", "fix"),
    [
        ("reversed cell, where: a", "channel a", "polarity", "Swap"),
        ("missing cell, where: a", "channel a", "polarity", "fuse"),
        ("sensor gain, where: daq/101, size: 1.05", "channel a", "meters", "calibrate"),
        ("open thermocouple, where: daq/102", "channel a", "temperatures", "thermocouple"),
        ("sensor offset, where: daq/102, size: 40 K", "channel a", "limits", "cell"),
        ("chamber alarm, where: chamber", "chamber", "alarms", "front panel"),
        ("silent link, where: daq", "daq", "reachable", "termination"),
    ],
)
def test_doctor_names_a_fault_and_its_fix(fault, subject, check, fix):
    found = failures(examine(with_faults(fault), "example"))
    assert list(found) == [(subject, check)]
    assert fix in found[subject, check]


INPUTS = """inputs:
      pressure: {input: daq/105, unit: kPa, scale: 250, offset: -125, min: 0, max: 800,
                 simulated: 300}
      supply rail: {input: daq/106, scale: 4, simulated: 24}
      tab: {input: daq/107, sensor: thermocouple, max: 70}"""


def test_doctor_shows_each_named_input_in_its_unit():
    findings = examine(bench_with("simulation: {noise: 0}", wiring=INPUTS), "example")
    assert {each.result for each in findings} == {"ok"}
    assert [(each.check, each.text) for each in findings if each.check.startswith("input")] == [
        ("input pressure", "300 kPa on daq/105"),
        ("input supply rail", "24 V on daq/106"),
        ("input tab", "25 degC on daq/107"),
    ]


@pytest.mark.parametrize(
    ("fault", "name", "text", "fix"),
    [
        ("sensor offset, where: daq/105, size: 3 V", "pressure", "max of 800 kPa", "scale"),
        ("sensor gain, where: daq/105, size: -1", "pressure", "min of 0 kPa", "reads -1."),
        ("loose sense lead, where: daq/106", "supply rail", "daq/106 has no reading", "leads"),
        ("open thermocouple, where: daq/107", "tab", "daq/107 has no reading", "thermocouple"),
        ("sensor offset, where: daq/107, size: 50 K", "tab", "max of 70 degC", "type"),
    ],
)
def test_doctor_fails_a_named_input_that_is_open_or_past_a_limit(fault, name, text, fix):
    (failed,) = [
        each for each in examine(with_faults(fault, wiring=INPUTS)) if each.result == "failed"
    ]
    assert (failed.subject, failed.check) == ("channel a", f"input {name}")
    assert text in failed.text
    assert fix in failed.fix


def test_a_pulse_that_trips_on_a_named_input_stays_latched():
    bench = with_faults("sensor offset, where: daq/105, size: 3 V, at: 5 s", wiring=INPUTS)
    (finding,) = Doctor(bench, "example", None).pulse(DB, None)
    assert "max of 800 kPa" in finding.text
    with Log(DB) as log:
        assert [latch.run_id for latch in log.latches()] == [1]


@pytest.mark.parametrize(("daq", "address"), [("keysight-34970a", 104), ("line-daq", 4)])
def test_the_example_of_an_input_in_a_first_bench_file_works_once_uncommented(daq, address):
    found = [FoundInstrument("source", "ea-psb10000", "sim"), FoundInstrument("daq", daq, "sim")]
    text = re.sub(r"# (inputs:|  pressure:)", r"\1", bench_file(found, series=2, baud=9600))
    findings = examine(write("bench.yaml", text))
    assert not failures(findings)
    (shown,) = [each.text for each in findings if each.check == "input pressure"]
    assert shown.endswith(f" kPa on daq/{address}")


@pytest.mark.slow
def test_doctor_tells_why_an_instrument_is_out_of_reach():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        (fix,) = failures(examine(one_load_at(f"127.0.0.1:{unused.getsockname()[1]}"))).values()
    assert "Nothing listens" in fix
    (fix,) = failures(examine(one_load_at(Path("ttyUSB9").absolute()))).values()
    assert "--ports" in fix


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_doctor_suspects_the_baud_rate_when_a_serial_port_answers_noise():
    ours, theirs = os.openpty()
    threading.Thread(
        target=lambda: os.read(ours, 99) and os.write(ours, b"\xfe\x80\xf8\n"), daemon=True
    ).start()
    (fix,) = failures(examine(one_load_at(os.ttyname(theirs)))).values()
    os.close(theirs), os.close(ours)
    assert "baud" in fix


@pytest.mark.parametrize(("ohms", "failed"), [(0.04, False), (0.12, True)])
def test_the_pulse_measures_the_leads(ohms, failed):
    bench = bench_with(f"simulation: {{lead_resistance: {ohms}}}", "sim-pair")
    findings = Doctor(bench, "example", None).pulse(DB, None)
    leads = [float(each.text.split()[0]) for each in findings if each.check.endswith("leads")]
    assert leads == pytest.approx([1000 * ohms] * 2, abs=4)
    assert [each.result for each in findings if each.check.endswith("sign")] == ["ok"] * 2
    assert bool(failures(findings)) == failed


def test_the_pulse_finds_a_meter_with_the_wrong_sign():
    bench = with_faults("sensor gain, where: source/current, size: -1")
    assert failures(Doctor(bench, "example", None).pulse(DB, None))


@pytest.mark.slow
def test_no_pulse_without_a_yes():
    assert "--yes" in cellbench("doctor --bench sim --cell example --pulse", expect=2).stderr
    assert not DB.exists()


@pytest.mark.slow
def test_init_identifies_served_instruments_and_a_trace_of_its_bench_plays_back():
    with served("sim-pair"):
        known = parse_bench(read_text(Path("served.yaml"))).instruments
        cellbench("init " + " ".join(f"--address {each.address}" for each in known.values()))
        found = parse_bench(read_text(Path("bench.yaml"))).instruments
        assert {k: v.driver for k, v in found.items()} == {k: v.driver for k, v in known.items()}
        with pytest.raises(InputError, match="'capacity' is missing"):
            load_job("schedule.yaml", "cell.yaml", "bench.yaml", Options())
        command = (
            f"run {write('s.txt', 'Discharge at 1C for 3 s')} --cell example --bench bench.yaml"
        )
        real = cellbench_json(f"{command} --estimator coulomb --trace wire.jsonl")
    played = cellbench_json(f"{command} --estimator coulomb --from-trace wire.jsonl")
    assert (played["status"], played["simulated"]) == ("completed", True)
    assert played["steps"][0]["end_voltage"] == real["steps"][0]["end_voltage"]
    write("s.txt", "Discharge at 2C for 3 s")
    other = cellbench_json(f"{command} --estimator coulomb --from-trace wire.jsonl", expect=1)
    assert "where the trace has" in other["reason"]
    assert "already" in cellbench("init", expect=2).stderr


@pytest.mark.slow
def test_every_driver_is_picked_for_its_own_simulator():
    entries = {name: {"driver": name, "address": "sim"} for name in BUILT_IN}
    bench = {"instruments": entries, "channels": {"a": {"source": "ea-psb10000"}}}
    with served(write("all.yaml", json.dumps(bench))), ThreadPoolExecutor(len(entries)) as pool:
        found = parse_bench(read_text(Path("served.yaml"))).instruments.values()
        assert list(pool.map(lambda each: driver_at(each.address, 9600)[0], found)) == BUILT_IN


@pytest.mark.parametrize("driver", BUILT_IN)
def test_doctor_passes_every_driver_and_its_trace_plays_back(driver):
    role = MODELS[driver].role.lower()
    drivers = {} if role in ("load", "supply") else {"source": "ea-psb10000"}
    drivers |= {"daq": "keysight-34970a", role: driver}
    first = 1 if driver == "line-daq" else 101
    wiring = {each: each for each in drivers if each != "daq"}
    wiring |= {"cell_voltages": f"daq/{first}", "temperatures": f"daq/{first + 1}"}
    entries = {name: {"driver": each, "address": "sim"} for name, each in drivers.items()}
    bench = write("b.yaml", json.dumps({"instruments": entries, "channels": {"a": wiring}}))
    with tracing_to(Path("wire.jsonl")) as trace:
        findings = Doctor(bench, None, None).examine(trace, None)
    assert not failures(findings)
    played = Doctor(bench, None, None).examine(None, Path("wire.jsonl"))
    timed = ("round trip", "sample rate")
    assert [f for f in played if f.check not in timed] == [
        f for f in findings if f.check not in timed
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_init_asks_in_a_terminal():
    ours, theirs = os.openpty()
    os.write(ours, b"nonsense\nrigol-dp800=sim\n\n2900 mAh\n2,5\n4.2 V\n\n")
    subprocess.run([*COMMAND, "init"], stdin=theirs, check=True, timeout=60)
    os.close(theirs), os.close(ours)
    job = load_job("schedule.yaml", "cell.yaml", "bench.yaml", Options())
    assert (job.cell.capacity, job.cell.limits.min_voltage, job.wiring.supply) == (
        2.9,
        2.5,
        "supply",
    )


def test_calibration_undoes_a_meters_error_and_is_stored():
    faults = ["gain, where: load/current, size: 1.02", "offset, where: daq/101, size: 20 mV"]
    faults += ["offset, where: daq/102, size: 2 K"]
    wiring = (
        f"calibration: {{load/current: {{gain: {1 / 1.02}, date: 2020-01-31}},"
        " daq/101: {offset: -20 mV, date: 2020-01-31}, daq/102: {offset: -2, date: 2020/1/31}}"
    )
    bench = with_faults(*(f"sensor {each}" for each in faults), base="sim-pair", wiring=wiring)
    result = simulate("Rest for 2 s", "Discharge at 1 A for 5 s", bench=bench, noise=False)
    first = result.samples.row(0, named=True)
    last = result.samples.row(-1, named=True)
    assert (first["Voltage / V"], first["Surface Temperature / degC"]) == pytest.approx((3.6, 25))
    assert last["Current / A"] == pytest.approx(-1)
    stored = [
        (each.level, "2020-01-31" in each.message)
        for each in result.events
        if each.kind == "calibration"
    ]
    assert stored == [("info", True)] * 3 + [("warning", True)] * 3


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("daq/103: {date: 2026-01-01}", "no meter"),
        ("daq/101: {offset: 3, date: 2026-01-01}", "over 0.1 V"),
        ("daq/101: {offset: 3 mA, date: 2026-01-01}", "4.2 V"),
        ("daq/101: {gain: 1000, date: 2026-01-01}", "gain"),
        ("daq/101: {gain: 1}", "'date' is missing"),
        ("daq/101: {date: 01/02/2026}", "year-month-day"),
    ],
)
def test_a_doubtful_calibration_is_refused(entry, message):
    with pytest.raises(InputError, match=f"line 12: .*{message}"):
        simulate("Rest for 1 s", bench=bench_with("", wiring=f"calibration: {{{entry}}}"))


def test_the_manual_lists_what_the_drivers_say_of_themselves():
    keys = ("role", "models", "ratings", "timing", "protections", "unattended", "evidence")
    rows = [
        f"| `{row['driver']}` | {' | '.join(row[key] for key in keys)} |" for row in catalog()[0]
    ]
    page = (REPOSITORY / "docs" / "reference" / "drivers.md").read_text("utf-8")
    assert re.findall(r"^\| `.*", page.split("\n## ")[0], re.MULTILINE) == rows, "\n".join(rows)
    assert {row["driver"] for row in cellbench_json("drivers")} == {*BUILT_IN, "generic"}
