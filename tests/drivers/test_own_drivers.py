import json
import os
import re
from pathlib import Path

import pytest

from bench.job.definition import Options, load_job
from drivers.building import build_drivers
from drivers.roles import Protection, Setpoint
from drivers.transports.in_process import InProcessTransport
from profiles.errors import InputError
from tests.drivers.transcript import Script
from tests.support import REPOSITORY, write
from tests.support.processes import cellbench, cellbench_json, served
from tests.support.runs import in_virtual_time, resume, simulate

PAGE = (REPOSITORY / "docs" / "guides" / "own-driver.md").read_text("utf-8")
FILES = dict(re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', PAGE, re.MULTILINE | re.DOTALL))
LOAD = FILES["acme-load.yaml"]
SUPPLY = """\
role: Supply
identity: acme,ps
terminator: CRLF
decimals: 2
ratings: {voltage: 30, current: 3, power: 90}
output: {set: "OUT{n} {}", query: "OUT{n}?", on: 1, off: 0}
current: {set: "I{n} {}", query: "I{n}?"}
voltage: {set: "V{n} {}", query: "V{n}?"}
ovp: {set: "OVP{n} {}", query: "OVP{n}?"}
measure: {current: "IO{n}?", voltage: "VO{n}?"}
"""
BENCH = """\
instruments:
  load: {driver: generic, commands: load.yaml, address: sim}
  supply: {driver: generic, commands: supply.yaml, address: sim, output: 2}
  oven:
    driver: generic
    address: sim
    commands:
      role: chamber
      identity: oven
      ratings: {max_temperature: 80}
      output: {set: "RUN {}", query: "RUN?"}
      target: {set: "SP {}", query: "SP?"}
      measure: {temperature: "PV?"}
  dmm:
    driver: generic
    address: sim
    commands: {role: meter, identity: dmm, measure: {voltage: "V? {n}", temperature: "T? {n}"}}
channels:
  a: {load: load, supply: supply, chamber: oven, cell_voltages: dmm/1, temperatures: dmm/2}
"""


def mapped_bench(load=LOAD, more=""):
    write("load.yaml", load), write("supply.yaml", SUPPLY)
    return write("mapped.yaml", BENCH + more)


@pytest.mark.slow
def test_a_bench_of_command_maps_runs_and_resumes_without_its_files():
    fault = "simulation: {faults: [{fault: power cycle, where: load, at: 30 s}]}"
    steps = ["Discharge at 1 A for 6 min", "Set chamber to 27 degC", "Charge at 0.5 A for 6 min"]
    first = simulate(*steps, bench=mapped_bench(more=fault), estimators=("coulomb",))
    assert (first.outcome.status, first.is_off) == ("tripped", True)
    Path("load.yaml").unlink()
    result = resume()
    assert (result.outcome.status, result.is_off) == ("completed", True)
    assert result.circuit.cells.pack_soc == pytest.approx(0.5 - 0.05 / 2, abs=1e-3)
    assert result.circuit.air.temperature == pytest.approx(27, abs=0.1)
    assert result.circuit.air.target is None


def test_a_map_sends_just_what_it_says():
    entry = load_job(write("s.txt", "Rest for 1 s"), "example", mapped_bench(), Options())
    entry = entry.bench.instruments["supply"].model_dump()
    exchanges = [("*IDN?", "ACME,PS-30,7,1.0"), ("OUT2?", "0")]
    for header, value in (
        ("I2", "0.00"),
        ("V2", "2.80"),
        ("OVP2", "4.40"),
        ("V2", "4.20"),
        ("I2", "1.23"),
    ):
        exchanges += [(f"{header} {value}", None), (f"{header}?", value)]
    exchanges += [("OUT2 0", None), ("OUT2?", "OFF"), ("IO2?", "0.000A"), ("VO2?", "3.9V")]
    script = Script(exchanges, "\r\n")

    async def session():
        supply = build_drivers({"s": entry}, lambda _: InProcessTransport(script.connect))["s"]
        await supply.connect()
        await supply.arm(Protection(2.8, 4.4, 2, 2))
        await supply.set_levels(Setpoint(1.234, 4.2))
        await supply.switch_off()

    in_virtual_time(session())
    assert not script.remaining


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('output: {set: "INP {}", query: "INP?"}', "", "switch it off and confirm"),
        (', query: "INP?"', "", "line 8: 'query' is missing"),
        ('"INP?"', '"INP"', "not a query"),
        ('"CURR {}"', '"CURR 1"', "where the value goes"),
        ('"CURR {}"', '"CURR {} {x.y}"', "braces"),
        ('"CURR {}"', '"CURR {}\\nINP ON"', "one short line"),
        ("voltage: {set", "target: {set", "no use for 'target'"),
    ],
)
def test_a_map_that_is_not_safe_is_refused(old, new, message):
    with pytest.raises(InputError, match=f"load.yaml.*{message}".replace(".*line", ", line")):
        simulate("Rest for 1 s", bench=mapped_bench(LOAD.replace(old, new)))


def install(monkeypatch, source):
    Path("acme-1.dist-info").mkdir()
    write("acme-1.dist-info/METADATA", "Name: acme\nVersion: 1\n")
    write("acme-1.dist-info/entry_points.txt", "[cellbench.drivers]\nacme=acme_driver:AcmeLoad\n")
    write("acme_driver.py", source)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)


@pytest.mark.slow
def test_the_manuals_driver_runs_from_another_package(monkeypatch):
    install(monkeypatch, FILES["acme_driver.py"])
    write("acme-load.yaml", LOAD)
    with served(write("acme.yaml", FILES["acme.yaml"])):
        address = re.search(r"TCPIP\S+", Path("served.yaml").read_text())[0]
        entries = {"load": {"driver": "acme", "address": address}}
        write("own.yaml", json.dumps({"instruments": entries, "channels": {"a": {"load": "load"}}}))
        on_it = f"{write('s.txt', 'Discharge at 1.8 A for 2 s')} --cell example --bench own.yaml"
        result = cellbench_json(f"run {on_it} --estimator coulomb")
    assert result["net_charge"] == pytest.approx(-0.001, rel=0.2)
    cellbench(f"check {on_it}")


@pytest.mark.slow
def test_a_driver_that_cannot_switch_off_is_refused(monkeypatch):
    install(monkeypatch, FILES["acme_driver.py"].replace("def switch_off", "def stop"))
    bench = write(
        "own.yaml", "instruments: {x: {driver: acme, address: COM1}}\nchannels: {a: {load: x}}"
    )
    assert "lacks switch_off" in cellbench(f"doctor --bench {bench}", expect=2).stderr
