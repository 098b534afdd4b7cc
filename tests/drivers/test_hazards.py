"""Ways in which a command map, a calibration or `doctor` could leave a cell unprotected."""

import asyncio
import json
import sys
from pathlib import Path
from subprocess import PIPE
from unittest.mock import AsyncMock

import pytest

from bench.commissioning.doctor import examine
from bench.job.definition import Options, load_job
from bench.offline.simulation import simulated_station
from bench.safety.ownership import owning
from drivers.building import build_drivers
from drivers.errors import LinkLost, Refused
from drivers.links import replies
from drivers.models import MODELS
from drivers.roles import Chamber, Protection, Setpoint
from profiles.bench.file import parse_bench, read_bench
from profiles.cell.file import parse_cell
from profiles.errors import InputError, Place
from profiles.finding import find_cell
from simulators.laboratory import Laboratory
from simulators.serving import serve
from tests.drivers.power_benches import POWER_DRIVERS, bench_of
from tests.drivers.test_own_drivers import BENCH, LOAD, SUPPLY
from tests.support import REPOSITORY, write
from tests.support.runs import in_virtual_time, simulate

IN_CELSIUS = 'settings: [{set: UNIT C, query: "UNIT?", reply: C}]'
GUARD = "from bench.safety import guard; guard._record = lambda *_: None; guard.main()"  # no log
PROTECTION = Protection(2.8, 4.4, 2, 2)


def mapped(load=LOAD, supply=SUPPLY, bench=BENCH):
    write("load.yaml", load), write("supply.yaml", supply)
    return write("mapped.yaml", bench)


def station_of(bench):
    job = load_job(write("s.txt", "Rest for 1 s"), "example", bench, Options())
    return simulated_station(job.bench, ["a"], job.cell)


def with_unit(station_name, session, **files):
    """`session` is given the connected driver and its simulator."""

    async def run():
        station = station_of(mapped(**files))
        await (unit := station.instruments[station_name]).connect()
        return await session(unit, station.laboratory.devices[station_name])

    return in_virtual_time(run())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[SYST:LOC]", "[SYST:LOC, INP ON]", "switches the output on"),
        ("[SYST:REM]", '["SYST:REM;:inp  1"]', "switches the output on"),
        ("set: FUNC CURR", "set: INP ON", "switches the output on"),
        ('"MEAS:CURR?"', '"INP ON;MEAS:CURR?"', "switches the output on"),
        ('query: "INP?"', 'query: "INP?", on: 0, off: 1', "wrong way round"),
        ('"INP {}"', '"INP {n{}}"', "braces"),
    ],
)
def test_a_map_that_would_switch_on_unasked_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        station_of(mapped(load=LOAD.replace(old, new)))


@pytest.mark.parametrize("command", ["OUT{n} {}", "OUT{n}?", "IO{n}?", "V{n} {}"])
def test_a_second_output_is_named_in_every_command(command):
    supply = SUPPLY.replace(f'"{command}"', f'"{command.replace("{n}", "")}"')
    with pytest.raises(InputError, match="does not name output 2"):
        simulate("Rest for 1 s", bench=mapped(supply=supply))


def test_a_set_up_that_switches_on_is_undone():
    load = LOAD.replace("settings:\n", 'settings:\n  - {set: PROT:CLE, query: "*OPC?", reply: 1}\n')

    async def on_clearing(unit, device):
        execute = device.execute
        drawn = []

        def restoring(line):
            reply = execute("INP ON" if line == "PROT:CLE" else line)
            drawn.append(abs(device.stages[1].current))
            return "1" if line == "*OPC?" else reply

        execute("CURR 5")
        device.execute = restoring
        await unit.arm(PROTECTION)
        return device.stages[1].on, max(drawn)

    assert with_unit("load", on_clearing, load=load) == (False, 0)


@pytest.mark.parametrize(
    ("name", "decimals", "asked", "sent"),
    [
        ("supply", 1, Setpoint(0.56, 4.26), (0.6, 4.2)),
        ("supply", 0, Setpoint(1.6, 3.71), (2, 3)),
        ("supply", 2, Setpoint(0.29, 4.1), (0.29, 4.1)),
        ("load", 0, Setpoint(-1.6, 2.44), (2, 3)),
    ],
)
def test_coarse_settings_are_rounded_to_the_safe_side(name, decimals, asked, sent):
    async def session(unit, device):
        await unit.set_levels(asked)
        (stage,) = device.stages.values()
        return stage.source_current + stage.sink_current, stage.ceiling

    files = {
        "load": f"{LOAD}decimals: {decimals}\n",
        "supply": SUPPLY.replace("decimals: 2", f"decimals: {decimals}"),
    }
    assert with_unit(name, session, **files) == sent


def test_a_meter_that_has_lost_its_settings_gives_no_reading():
    async def session(meter, device):
        await meter.configure([1], [2], max_voltage=5, thermocouple="K", time_allowed=1)
        await meter.scan()
        device.power_on()
        with pytest.raises(LinkLost, match="lost its settings"):
            await meter.scan()

    with_unit("dmm", session, bench=BENCH.replace("identity: dmm", f"identity: dmm, {IN_CELSIUS}"))


def test_a_mapped_chamber_is_watched_once_it_is_set():
    async def session(oven, device):
        await oven.run_at(30, 0, 50)
        assert (await oven.read())[1:] == (True, 0)
        device.execute("SP 70")
        assert not (await oven.read()).running
        await oven.run_at(10, 0, 20)
        assert (await oven.read()).alarms
        device.power_on()
        with pytest.raises(LinkLost, match="lost its settings"):
            await oven.read()
        await oven.switch_off()
        assert (await oven.read())[1:] == (False, 0)

    bench = BENCH.replace("identity: oven", f"identity: oven\n      {IN_CELSIUS}")
    with_unit("oven", session, bench=bench)


def test_doctor_sends_a_chamber_only_queries():
    async def run():
        bench = BENCH.replace("identity: oven", "identity: oven\n      local: SYST:LOC")
        station = station_of(mapped(bench=bench))
        written = []
        station.instruments["oven"].link.write = AsyncMock(side_effect=written.append)
        await examine(station, ["a"], None)
        return written

    assert in_virtual_time(run()) == []


def test_doctor_leaves_the_watchdog_of_an_output_that_is_not_confirmed_off():
    async def run():
        station = station_of(bench_of("itech-it6000c"))
        unit = station.instruments["source"]
        device = station.laboratory.devices["source"]
        await unit.connect()
        await unit.switch_off()
        await unit.arm(PROTECTION)
        await unit.set_levels(Setpoint(1, 4.2))
        await unit.switch_on()
        execute = device.execute
        device.execute = lambda line: None if line == "OUTP OFF" else execute(line)
        findings = await examine(station, ["a"], None)
        assert ("output", "failed") in [(each.check, each.result) for each in findings]
        return device.stored["watchdog"]

    assert in_virtual_time(run())


def test_a_small_output_is_confirmed_off_by_its_own_accuracy_without_connecting():
    text = Path(bench_of("keysight-e36300")).read_text().replace("e36300,", "e36300, output: 2,")

    async def run():
        station = station_of(write("bench.yaml", text))
        station.laboratory.devices["supply"].sensors["current2"].offset = 0.004
        with pytest.raises(Refused, match="still flows"):
            await station.instruments["supply"].switch_off()

    in_virtual_time(run())


@pytest.mark.parametrize("correction", ["gain: 0.97", "gain: 0.992, offset: -30 mV"])
def test_a_calibration_cannot_hide_an_overvoltage(correction):
    text = Path(bench_of("korad-ka3005p")).read_text()
    entry = f"calibration: {{daq/101: {{{correction}, date: 2026-01-01}}}}"
    bench = write("bench.yaml", text.replace("[daq/101]", f"[daq/101], {entry}"))
    with pytest.raises(InputError, match="could hide"):
        station_of(bench)


@pytest.mark.slow
def test_the_guard_switches_off_every_kind_of_instrument():
    files = {"load": write("load.yaml", LOAD), "supply": write("supply.yaml", SUPPLY)}
    entries = {name: {"driver": name, "address": "sim"} for name in POWER_DRIVERS}
    channels = {name: {MODELS[name].role: name} for name in POWER_DRIVERS}
    for role, file in files.items():
        entries[role] = {"driver": "generic", "address": "sim", "commands": file}
        channels[role] = {role: role}
    for name, channel in (("watlow-f4", "load"), ("watlow-f4t", "supply")):
        entries[name] = {"driver": name, "address": "sim", "run_output": 1}
        channels[channel]["chamber"] = name
    text = json.dumps({"instruments": entries, "channels": channels})
    bench = parse_bench(read_bench(Path(write("all.yaml", text))))

    async def switch_on(unit):
        await unit.connect()
        if isinstance(unit, Chamber):
            await unit.run_at(30, 0, 50)
        else:
            await unit.switch_off()
            await unit.arm(PROTECTION)
            await unit.set_levels(Setpoint(-0.5, 3) if unit.role == "load" else Setpoint(0.5, 4.2))
            await unit.switch_on()
        await unit.link.close()

    async def run():
        laboratory = Laboratory(bench, parse_cell(find_cell("example")))
        async with serve(laboratory) as addresses:
            served = {
                name: entry.model_dump() | {"address": addresses[name]}
                for name, entry in bench.instruments.items()
            }
            units = build_drivers(served)
            await asyncio.gather(*map(switch_on, units.values()))
            identities = {name: unit.link.identity for name, unit in units.items()}
            charge = {"run": 1, "entries": served, "identities": identities}
            stages = [stage for name in channels for stage in laboratory.circuit(name).stages]
            airs = [laboratory.circuit(name).air for name in files]
            assert any(stage.on for stage in stages)
            assert all(air.target for air in airs)
            guard = await asyncio.create_subprocess_exec(
                *(sys.executable, "-c", GUARD), cwd=REPOSITORY, stdin=PIPE, stdout=PIPE, stderr=PIPE
            )
            orders = {
                "controller": guard.pid,
                "log": "",
                "log_as_of": 0,
                "simulated": True,
                "charges": [charge],
            }
            _, said = await guard.communicate(f"{json.dumps(orders)}\n".encode())
            assert b"The guard switched off" in said
            assert not any(stage.on for stage in stages)
            assert not any(air.target for air in airs)

    asyncio.run(run())


@pytest.mark.parametrize(
    ("wanted", "reply", "agrees"),
    [
        (0.4, "0", False),
        (4.2, "4.3", False),
        (0.1, "1.5E-01", False),
        (4.26, "4.2", True),
        (1234.4, "1234", True),
        (123.456, "1.235E+02", True),
    ],
)
def test_a_read_back_is_as_close_as_its_digits_allow(wanted, reply, agrees):
    assert replies.equals(wanted)(reply) is agrees


@pytest.mark.parametrize(
    "spellings",
    [
        ("127.0.0.1:5025", "TCPIP0::127.0.0.1::inst0::INSTR"),
        ("TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::127.0.0.1::INSTR"),
        ("COM3", "ASRL3::INSTR"),
        ("com3", r"\\.\COM3"),
    ],
)
def test_one_instrument_cannot_pass_for_two_by_its_address(spellings):
    addresses = dict(zip("ab", spellings, strict=True))
    with pytest.raises(InputError, match="are one instrument"), owning(addresses, Place("bench")):
        pass


def test_a_load_has_no_second_output():
    load = "{driver: siglent-sdl1000x, address: sim, output: 2}"
    bench = write("b.yaml", f"instruments: {{load: {load}}}\nchannels: {{a: {{load: load}}}}")
    with pytest.raises(InputError, match="has no output 2"):
        simulate("Rest for 1 s", bench=bench)
