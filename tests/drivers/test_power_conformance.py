"""What every load, supply and source has to do, judged by the simulated plant's true state."""

import asyncio
import functools
import math
from contextlib import suppress

import pytest

from drivers.errors import InstrumentError, LinkLost, Refused
from drivers.models import MODELS
from drivers.roles import Protection, Setpoint
from drivers.source import Source
from drivers.transports.in_process import InProcessTransport
from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.finding import find_bench, find_cell
from simulators.laboratory import Laboratory
from tests.drivers.power_benches import POWER_DRIVERS, bench_of, of_role
from tests.support.runs import in_virtual_time

# The example cell at half charge, behind its own resistance and the leads'.
OCV = 3.6
OHMS = 0.07
PROTECTION = Protection(min_voltage=2.8, max_voltage=4.4, charge_current=2.2, discharge_current=2.2)
SETPOINTS = {1: Setpoint(0.8, 4.2), -1: Setpoint(-0.8, 3.0)}
FAULT_AT = 20.0
BLIND_BEHIND_A_RELAY = {"keithley-2450"}

every_driver = pytest.mark.parametrize("driver", POWER_DRIVERS)
every_direction = pytest.mark.parametrize(
    ("driver", "side"),
    [(each, 1) for each in of_role("supply", "source")]
    + [(each, -1) for each in of_role("load", "source")],
)


class Rig:
    def __init__(self, driver, fault=None):
        self.model = MODELS[driver]
        cell = parse_cell(find_cell("example"))
        faults = [f"{fault}, where: {self.model.role}, at: {FAULT_AT} s"] if fault else []
        bench = parse_bench(find_bench(bench_of(driver, daq=False, faults=faults), cell))
        self.laboratory = Laboratory(bench, cell)
        self.device, self.circuit = (
            self.laboratory.devices[self.model.role],
            self.laboratory.circuit("a"),
        )
        self.unit = self.new_driver()
        self.source = Source(self.unit, self.unit)
        self.currents = []
        self.laboratory.plant.watchers.append(lambda: self.currents.append(self.circuit.current))

    def new_driver(self):
        transport = InProcessTransport(self.device.connect)
        return self.model(self.model.link_type("unit", transport, self.model.dialect))

    @property
    def current(self):
        self.laboratory.plant.catch_up()
        return self.circuit.current

    @property
    def is_off(self):
        return self.current == 0 and not self.device.stages[1].on

    async def arm(self, protection=PROTECTION):
        await self.unit.connect()
        await self.source.arm(protection)
        self.currents.clear()
        return self

    async def drive(self, side):
        await self.arm()
        await self.source.apply(SETPOINTS[side])
        return self

    async def sample_until(self, time):
        """Every reading has to be true."""
        while self.laboratory.plant.time < time:
            current, voltage = await self.source.measure()
            assert current == pytest.approx(self.current, abs=self.unit.ratings.current_accuracy)
            if not self.source.is_blind:
                assert voltage == pytest.approx(self.circuit.voltage, abs=0.01)
            await asyncio.sleep(0.2)


def simulated(test):
    @functools.wraps(test)
    def run(**arguments):
        in_virtual_time(test(**arguments))

    return run


@every_driver
@simulated
async def test_armed_and_at_rest_it_passes_no_current_and_gives_no_false_voltage(driver):
    rig = await Rig(driver).arm()
    await rig.sample_until(10)
    await rig.source.verify(every_setting=True)
    assert rig.is_off
    assert not any(rig.currents)
    assert not rig.unit.link.glitches
    expected = OCV if rig.model.reads_voltage_when_off else math.nan
    assert (await rig.unit.measure()).voltage == pytest.approx(expected, abs=0.01, nan_ok=True)
    assert not getattr(rig.device, "errors", None)


@every_direction
@simulated
async def test_it_drives_its_current_and_never_more_and_stops(driver, side):
    rig = await Rig(driver).drive(side)
    assert rig.current == pytest.approx(0.8 * side, abs=0.001)
    await rig.sample_until(10)
    await rig.source.verify(every_setting=True)
    await rig.source.apply(None)
    assert rig.is_off
    await rig.unit.release()
    await asyncio.sleep(10)
    assert rig.is_off
    assert all(-0.001 <= side * each <= 0.801 for each in rig.currents)


@every_direction
@simulated
async def test_the_bound_holds_the_current_back(driver, side):
    rig = await Rig(driver).drive(side)
    await rig.source.apply(Setpoint(0.8 * side, OCV + 0.02 * side))
    assert rig.current == pytest.approx(0.02 * side / OHMS, abs=0.03)


@every_direction
@pytest.mark.parametrize("already_on", [False, True])
@simulated
async def test_a_cell_past_the_bound_is_not_driven_backwards(driver, side, already_on):
    rig = await (Rig(driver).drive(side) if already_on else Rig(driver).arm())
    await rig.source.measure()
    await rig.source.apply(Setpoint(0.8 * side, OCV - 0.2 * side))
    await rig.sample_until(10)
    assert abs(rig.current) < 0.001
    assert min(side * each for each in rig.currents) > -0.001


@every_direction
@simulated
async def test_it_follows_a_cell_that_drifts_past_the_bound_and_back(driver, side):
    rig = await Rig(driver).drive(side)
    await rig.source.apply(Setpoint(0.8 * side, OCV + 0.1 * side))
    cell = parse_cell(find_cell("example"))
    for soc, amperes in ((0.5 + 0.2 * side, 0.0), (0.5, 0.8 * side)):
        rig.laboratory.insert("a", cell, soc)
        await rig.source.measure()
        assert rig.current == pytest.approx(amperes, abs=0.001)


@pytest.mark.parametrize("driver", of_role("source"))
@simulated
async def test_a_source_turns_without_overshoot(driver):
    rig = await Rig(driver).drive(1)
    for setpoint in (Setpoint(-0.1, 3.0), Setpoint(0.8, 4.2), Setpoint(-0.8, 3.0)):
        before = rig.current
        rig.currents.clear()
        await rig.source.apply(setpoint)
        assert rig.current == pytest.approx(setpoint.current)
        low, high = sorted((before, setpoint.current))
        assert all(low - 0.001 <= each <= high + 0.001 for each in rig.currents)


@every_direction
@simulated
async def test_the_guard_switches_it_off_without_connecting(driver, side):
    rig = await Rig(driver).drive(side)
    await rig.unit.link.close()
    async with asyncio.timeout(1):
        await rig.new_driver().switch_off()
    assert rig.is_off


@every_driver
@simulated
async def test_straight_from_power_on_off_means_off(driver):
    rig = Rig(driver)
    await rig.unit.switch_off()
    assert rig.is_off


@every_direction
@simulated
async def test_left_alone_it_does_as_it_claims(driver, side):
    rig = await Rig(driver).drive(side)
    await asyncio.sleep(min(rig.model.watchdog + 2, 7200))
    if rig.model.watchdog < math.inf:
        assert rig.is_off
    else:
        assert abs(rig.current) < 0.01
        assert rig.circuit.voltage == pytest.approx(SETPOINTS[side].voltage, abs=0.002)


@every_direction
@pytest.mark.parametrize("how", ["late reply", "garbled reply", "partial reply", "dropped link"])
@simulated
async def test_a_glitch_is_ridden_out_with_no_false_reading(driver, side, how):
    rig = await Rig(driver, f"{how}, for: {0 if 'late' in how else 0.6} s").drive(side)
    await rig.sample_until(FAULT_AT + 5)
    assert rig.unit.link.glitches
    await rig.source.verify(every_setting=True)
    assert rig.current == pytest.approx(0.8 * side, abs=0.001)


@every_direction
@simulated
async def test_a_lost_link_is_named_and_off_works_once_it_is_back(driver, side):
    rig = await Rig(driver, "dropped link, for: 8 s").drive(side)
    with pytest.raises(LinkLost):
        await rig.sample_until(FAULT_AT + 4)
    with pytest.raises(LinkLost):
        await rig.unit.switch_off()
    await asyncio.sleep(8)
    await rig.unit.switch_off()
    assert rig.is_off


@every_direction
@pytest.mark.parametrize("on", [False, True])
@simulated
async def test_a_power_cycle_is_noticed_and_it_can_be_armed_again(driver, side, on):
    rig = Rig(driver, "power cycle, for: 1 s")
    await (rig.drive(side) if on else rig.arm())
    with suppress(LinkLost):
        await rig.sample_until(FAULT_AT + 2)
    with pytest.raises(LinkLost):
        await rig.source.verify()
    await rig.unit.switch_off()
    assert rig.is_off
    with pytest.raises(LinkLost):
        await rig.unit.verify(on=False)
    assert rig.is_off
    await rig.drive(side)
    assert rig.current == pytest.approx(0.8 * side, abs=0.001)


@every_direction
@simulated
async def test_a_stuck_output_is_not_confirmed_off(driver, side):
    if driver in BLIND_BEHIND_A_RELAY:
        pytest.skip("it measures nothing while its output is off")
    rig = await Rig(driver, "stuck output").drive(side)
    await rig.sample_until(FAULT_AT + 1)
    with pytest.raises(Refused, match="still flows"):
        await rig.unit.switch_off()


@every_direction
@simulated
async def test_an_output_switched_off_behind_its_back_gives_no_false_voltage(driver, side):
    rig = await Rig(driver).drive(side)
    await rig.unit.link.close()
    other = rig.new_driver()
    await other.switch_off()
    await other.link.close()
    with suppress(Refused):
        assert (await rig.source.measure()).voltage == pytest.approx(OCV, abs=0.01)
    with pytest.raises(Refused, match="went off"):
        await rig.source.verify()


@every_direction
@simulated
async def test_a_protection_that_it_claims_acts_and_arming_again_passes_no_current(driver, side):
    claimed = MODELS[driver].about.protections.split(", ")
    if not ({"OCP", "OCP both ways"} if side < 0 else {"OVP"}) & set(claimed):
        pytest.skip("it claims no protection that trips at a level")
    rig = await Rig(driver).arm(Protection(2.8, OCV + 0.03 if side > 0 else 4.4, 0.5, 0.5))
    with suppress(Refused):
        await rig.source.apply(SETPOINTS[side])
    await asyncio.sleep(2)
    assert rig.is_off
    with pytest.raises(InstrumentError):
        await rig.source.verify()
    rig.currents.clear()
    await rig.unit.connect()
    try:
        await rig.source.arm(PROTECTION)
    except Refused as refusal:
        needs_a_person = "clear it on the front panel" in str(refusal)
    else:
        needs_a_person = False
    assert rig.is_off
    assert not any(rig.currents)
    if not needs_a_person:
        await rig.source.apply(SETPOINTS[side])
        assert rig.current == pytest.approx(0.8 * side, abs=0.001)


@every_direction
@simulated
async def test_a_current_past_its_ratings_is_refused(driver, side):
    rig = await Rig(driver).arm()
    with pytest.raises(Refused, match="did not accept"):
        await rig.source.apply(Setpoint(2.0 * side * rig.unit.ratings.current, OCV + 0.5 * side))
    assert abs(rig.current) < 0.001


@simulated
async def test_a_keithley_that_is_off_discharges_the_cell_until_it_is_connected():
    rig = Rig("keithley-2450")
    assert rig.current == pytest.approx(-0.7)
    await rig.unit.connect()
    assert rig.is_off


@simulated
async def test_a_keithley_on_swapped_leads_passes_only_a_trickle():
    rig = await Rig("keithley-2450").arm()
    rig.circuit.polarity = -1
    await rig.source.apply(SETPOINTS[1])
    await rig.sample_until(5)
    assert max(rig.currents) == 0.0001


@simulated
async def test_the_lowest_current_of_a_keysight_is_not_zero():
    rig = await Rig("keysight-e36300").arm()
    await rig.source.apply(Setpoint(0.0005, 4.2))
    assert rig.current == 0.002


@simulated
async def test_a_korad_ignores_commands_without_a_pause_and_voltages_in_millivolts():
    rig = Rig("korad-ka3005p")
    replies = []
    session = rig.device.connect(replies.append, lambda: None)
    for burst in ([b"VSET1:", b"4.20"], [b"VSET1:3.00", b"OUT1"], [b"VSET1:4.100"], [b"VSET1?"]):
        for data in burst:
            session.receive(data)
        await asyncio.sleep(0.1)
    assert replies == [b"04.20"]
    assert rig.is_off
