"""Every chamber and every DAQ against its simulator, judged by the plant's true state."""

import asyncio
import math

import pytest

from drivers.errors import InstrumentError, LinkLost, Refused
from tests.drivers.sensing import bench_file, configure, inputs_of, models_of, virtual, wired
from tests.support.runs import simulate

every_chamber = pytest.mark.parametrize("chamber", models_of("chamber"))
every_daq = pytest.mark.parametrize("daq", models_of("DAQ"))
every_watlow = pytest.mark.parametrize("chamber", ["watlow-f4", "watlow-f4t"])
every_glitch = pytest.mark.parametrize(
    "glitch",
    [
        "late reply, size: {} s, for: 0.3 s",
        "garbled reply, for: 0.6 s",
        "partial reply, for: 0.3 s",
        "dropped link, for: 0.5 s",
        "silent link, for: 0.9 s",
    ],
)
every_loss = pytest.mark.parametrize("loss", ["dropped link", "silent link"])


@every_chamber
@pytest.mark.parametrize("target", [-12.3, 41.7])
@virtual
async def test_a_chamber_reaches_its_target_and_a_new_driver_stops_it(chamber, target):
    async with wired("chamber", chamber=chamber) as rig:
        await rig.driver.connect()
        assert rig.air.target is None
        assert not (await rig.driver.read()).running
        lowest, highest = rig.driver.temperature_range
        assert lowest <= target <= highest
        await rig.driver.run_at(target, -25, 65)
        await rig.until(300)
        assert rig.air.temperature == pytest.approx(target, abs=0.1)
        assert await rig.driver.read() == (pytest.approx(target, abs=0.2), True, 0)
        await rig.driver.link.close()
        unconnected = rig.another_driver()
        for _ in range(2):
            await unconnected.switch_off()
            assert rig.air.target is None
        assert not (await unconnected.read()).running


@every_chamber
@virtual
async def test_a_target_out_of_range_is_refused_and_starts_nothing(chamber):
    async with wired("chamber", chamber=chamber) as rig:
        await rig.driver.connect()
        with pytest.raises(Refused):
            await rig.driver.run_at(-150, -160, 65)
        assert rig.air.target is None


@every_chamber
@every_glitch
@virtual
async def test_a_chamber_rides_out_glitches_wherever_they_fall(chamber, glitch):
    faults = [f"{glitch.format(2.3)}, where: chamber, at: {5 + 11.37 * k:.2f} s" for k in range(10)]
    async with wired("chamber", *faults, chamber=chamber) as rig:
        await rig.driver.connect()
        target = 30.0
        while rig.plant.time < 120:
            await rig.driver.run_at(target := 61 - target, -25, 65)
            assert rig.air.target == pytest.approx(target, abs=0.06)
            before = rig.air.temperature
            temperature, running, alarms = await rig.driver.read()
            assert before - 1 < temperature < before + 1
            assert (running, alarms) == (True, 0)
        assert rig.driver.link.glitches


@every_chamber
@every_loss
@virtual
async def test_a_chamber_out_of_reach_is_never_said_to_be_off(chamber, loss):
    fault = f"{loss}, where: chamber, at: 20 s, for: 40 s"
    async with wired("chamber", fault, chamber=chamber) as rig:
        await rig.driver.connect()
        await rig.driver.run_at(35, -25, 65)
        await rig.until(21)
        for call in (rig.driver.read, rig.driver.switch_off):
            with pytest.raises(LinkLost):
                await call()
        await rig.until(61)
        await rig.driver.switch_off()
        assert rig.air.target is None


@every_chamber
@virtual
async def test_a_chamber_that_a_power_cycle_stopped_says_so(chamber):
    async with wired("chamber", "power cycle, where: chamber, at: 20 s", chamber=chamber) as rig:
        await rig.driver.connect()
        await rig.driver.run_at(35, -25, 65)
        await rig.until(21)
        assert not (await rig.driver.read()).running
        assert rig.air.target is None


@every_chamber
@virtual
async def test_a_chamber_that_runs_away_alarms(chamber):
    fault = "chamber failure, where: chamber, at: 20 s, size: 90 degC"
    async with wired("chamber", fault, chamber=chamber) as rig:
        await rig.driver.connect()
        await rig.driver.run_at(35, -25, 45)
        await rig.until(120)
        assert (await rig.driver.read()).alarms


@every_watlow
@virtual
async def test_a_watlow_with_no_run_output_is_left_at_room_temperature(chamber):
    async with wired("chamber", chamber=chamber, keys="modbus_address: 7") as rig:
        await rig.driver.connect()
        await rig.driver.run_at(55, -25, 65)
        assert rig.air.target == pytest.approx(55)
        await rig.another_driver().switch_off()
        assert rig.air.target == pytest.approx(25)
        assert not (await rig.driver.read()).running  # its target is gone
        await rig.driver.switch_off()
        assert (await rig.driver.read()).running  # and yet it cannot be stopped


@every_watlow
@virtual
async def test_a_unit_that_changes_at_any_moment_misleads_nobody(chamber):
    async with wired("chamber", chamber=chamber) as rig:
        await rig.driver.connect()
        clock = asyncio.get_running_loop()
        controller = rig.device.loop
        began = clock.time()
        await rig.driver.run_at(25, -25, 65)
        await rig.driver.read()
        took = clock.time() - began

        def change_unit():
            controller.fahrenheit = not controller.fahrenheit

        for moment in range(80):
            clock.call_later(took * moment / 80, change_unit)
            await rig.driver.run_at(target := 25 + moment % 3, -25, 65)
            assert controller.target == pytest.approx(target, abs=0.06)
            assert await rig.driver.read() == (pytest.approx(26, abs=1.5), True, 0)


@virtual
async def test_an_f4_in_whole_degrees():
    async with wired("chamber", chamber="watlow-f4") as rig:
        rig.device.decimals = 0
        await rig.driver.connect()
        assert rig.driver.temperature_range == (-70, 180)
        await rig.driver.run_at(-20.1, -25, 65)
        assert rig.air.target == pytest.approx(-20)
        await rig.until(400)
        assert await rig.driver.read() == (-20, True, 0)


@pytest.mark.parametrize("chamber", ["espec", "watlow-f4t"])  # the F4 has no known alarm register
@virtual
async def test_a_chambers_own_alarm_is_read(chamber):
    async with wired("chamber", "chamber alarm, where: chamber, at: 9 s", chamber=chamber) as rig:
        await rig.driver.connect()
        assert not (await rig.driver.read()).alarms
        await rig.until(10)
        assert (await rig.driver.read()).alarms


async def set_up(rig, daq):
    volts, *probes = inputs_of(daq)
    await configure(rig.driver, [volts], probes)


def truth(rig, daq):
    values = rig.circuit.cell_voltage(0), rig.circuit.probe_temperature(0, 1), rig.air.temperature
    return {
        number: pytest.approx(value, abs=margin)
        for number, value, margin in zip(inputs_of(daq), values, (0.002, 0.2, 0.2), strict=True)
    }


@every_daq
@pytest.mark.parametrize("latency", [True, False])
@virtual
async def test_a_scan_is_of_now_and_takes_no_longer_than_it_says(daq, latency):
    async with wired("daq", daq=daq, latency=latency) as rig:
        await set_up(rig, daq)
        clock = asyncio.get_running_loop().time
        for step in range(60):
            await rig.until(clock() + 0.0071 * step + 30 * (step == 30))
            rig.air.temperature = 10.0 + step % 7 * 3
            asked = clock()
            assert await rig.driver.scan() == truth(rig, daq)
            assert clock() - asked <= rig.driver.scan_time + 0.01
        assert not rig.driver.link.glitches


@every_daq
@virtual
async def test_a_scan_that_was_given_up_does_not_pass_for_the_next(daq):
    async with wired("daq", daq=daq) as rig:
        await set_up(rig, daq)
        for step in range(20):
            scanning = asyncio.create_task(rig.driver.scan())
            await asyncio.sleep(rig.driver.scan_time * step / 20)
            scanning.cancel()
            await asyncio.wait([scanning])
            rig.air.temperature = 10.0 + step % 7 * 3
            assert await rig.driver.scan() == truth(rig, daq)


@every_daq
@every_glitch
@virtual
async def test_a_daq_rides_out_glitches_wherever_they_fall(daq, glitch):
    faults = [f"{glitch.format(1.2)}, where: daq, at: {5 + 4.037 * k:.3f} s" for k in range(12)]
    async with wired("daq", *faults, daq=daq) as rig:
        await set_up(rig, daq)
        while rig.plant.time < 55:
            rig.air.temperature = 50.6 - rig.air.temperature
            assert await rig.driver.scan() == truth(rig, daq)
        assert rig.driver.link.glitches


@every_daq
@every_loss
@virtual
async def test_a_daq_out_of_reach_is_lost_in_time_and_comes_back_as_itself(daq, loss):
    async with wired("daq", f"{loss}, where: daq, at: 10 s, for: 10 s", daq=daq) as rig:
        await set_up(rig, daq)
        identity = rig.driver.link.identity
        await rig.until(11)
        with pytest.raises(LinkLost):
            await rig.driver.scan()
        assert asyncio.get_running_loop().time() < 11 + 3.5
        await rig.until(21)
        await set_up(rig, daq)
        assert await rig.driver.scan() == truth(rig, daq)
        assert rig.driver.link.identity == identity != ""


@every_daq
@virtual
async def test_after_a_power_cycle_a_scan_is_right_or_lost(daq):
    async with wired("daq", "power cycle, where: daq, at: 10 s, for: 0.2 s", daq=daq) as rig:
        await set_up(rig, daq)
        await rig.driver.scan()
        await rig.until(10.1)
        rig.air.temperature = 20.0
        try:
            readings = await rig.driver.scan()
        except LinkLost:
            await set_up(rig, daq)
            readings = await rig.driver.scan()
        assert readings == truth(rig, daq)


@every_daq
@virtual
async def test_an_open_thermocouple_is_no_reading(daq):
    probe = inputs_of(daq)[1]
    async with wired("daq", f"open thermocouple, where: daq/{probe}", daq=daq) as rig:
        await set_up(rig, daq)
        no_reading = {probe: pytest.approx(math.nan, nan_ok=True)}
        assert await rig.driver.scan() == truth(rig, daq) | no_reading


@every_daq
@pytest.mark.parametrize("number", [0, 199, 901])
@virtual
async def test_an_input_that_is_not_there_is_refused(daq, number):
    async with wired("daq", daq=daq) as rig:
        with pytest.raises(InstrumentError, match="input"):
            await configure(rig.driver, [number], [])


@pytest.mark.parametrize(
    ("role", "model"),
    [(role.lower(), model) for role in ("chamber", "DAQ") for model in models_of(role)],
)
def test_a_whole_run(role, model):
    steps = "Set chamber to 28 degC", "Discharge at 1 A for 20 s", "Rest for 5 s"
    result = simulate(*steps, bench=bench_file(**{role: model}), estimators=("coulomb",))
    assert result.outcome.status == "completed"
    assert not [event.message for event in result.events if event.level != "info"]
    assert result.is_off
    assert result.circuit.air.target is None
    last = result.samples.row(-1, named=True)
    assert last["Voltage / V"] == pytest.approx(result.circuit.cell_voltage(0), abs=0.003)
    assert last["Ambient Temperature / degC"] == pytest.approx(28, abs=0.5)


@pytest.mark.parametrize("daq", ["keithley-daq6510", "keysight-34970a"])
@pytest.mark.parametrize(("max_voltage", "resolution"), [(4.2, 1e-4), (10, 1e-4), (24, 1e-3)])
@virtual
async def test_a_scanner_resolves_ten_parts_in_a_million_of_the_range_in_use(
    daq, max_voltage, resolution
):
    async with wired("daq", daq=daq) as rig:
        await rig.driver.connect()
        await rig.driver.configure(
            [103], [], max_voltage=max_voltage, thermocouple="K", time_allowed=1
        )
        assert rig.driver.voltage_resolution == pytest.approx(resolution)
        assert await rig.driver.scan() == {103: pytest.approx(3.6, abs=1e-3)}
