"""Whole runs on every combination of power instruments."""

import itertools

import pytest

from db.labels import NET_CHARGE
from db.log.records import Status
from drivers.models import MODELS
from profiles.errors import InputError
from tests.drivers.power_benches import CAPACITY, CELL_OHMS, SMALL_CELL, bench_of, of_role
from tests.support import write
from tests.support.runs import simulate

PAIRS = list(itertools.product(of_role("load"), of_role("supply")))
SOURCES = [(each,) for each in of_role("source")]
BLIND = [each for each in of_role("supply", "source") if not MODELS[each].reads_voltage_when_off]
VOLTS_PER_AH = 1.2 / CAPACITY


def run(*steps, bench, cell=SMALL_CELL):
    options = {"estimators": ("coulomb",), "initial_soc": 0.5, "true_soc": 0.5}
    return simulate(*steps, cell=write("cell.yaml", cell), bench=bench, **options)


@pytest.mark.slow
@pytest.mark.parametrize("drivers", PAIRS + SOURCES, ids="+".join)
def test_every_pairing_measures_the_same_capacity(drivers):
    result = run(
        "Charge at 0.4 A until 4.1 V",
        "Hold at 4.1 V until 50 mA",
        "Rest for 3 s",
        "Discharge at 0.3 A until 3.2 V",
        bench=bench_of(*drivers),
    )
    assert result.outcome.status is Status.COMPLETED, result.outcome
    assert result.is_off
    full = 4.1 - 0.05 * CELL_OHMS
    empty = 3.2 + 0.3 * CELL_OHMS
    measured = result.of_step(3)[NET_CHARGE][-1] - result.of_step(4)[NET_CHARGE][-1]
    # An end is seen up to a sample late, and a hold is off by up to half a step of the setting.
    resolution = 0.3 * 1.3 / 3600 + (0.002 + MODELS[drivers[-1]].voltage_step / 2) / VOLTS_PER_AH
    assert measured == pytest.approx((full - empty) / VOLTS_PER_AH, abs=resolution)
    rested = result.of_step(3)["Voltage / V"][-1]
    truly_moved = (rested - 3.0) / VOLTS_PER_AH - result.laboratory.true_soc("a") * CAPACITY
    assert measured == pytest.approx(truly_moved, rel=0.002)


def test_a_hold_between_two_coarse_settings_does_not_hunt():
    result = run("Hold at 3.704 V for 60 s", bench=bench_of("korad-ka3005p"))
    assert result.samples["Voltage / V"].is_between(3.694, 3.714).all()
    assert result.samples["Current / A"].tail(-3).diff().max() < 0.005


@pytest.mark.parametrize("driver", BLIND)
def test_a_channel_that_cannot_read_a_rest_is_refused(driver):
    with pytest.raises(InputError, match="Add a DAQ input"):
        run("Charge at 0.1 A for 5 s", bench=bench_of(driver, daq=False))


@pytest.mark.parametrize("driver", BLIND)
def test_the_daq_or_the_load_reads_the_rest(driver):
    benches = [((driver,), True)]
    benches += [((of_role("load")[0], driver), False)] * (MODELS[driver].role == "supply")
    for drivers, daq in benches:
        steps = ("Rest for 20 s", "Charge at 0.1 A for 5 s", "Rest for 20 s")
        result = run(*steps, bench=bench_of(*drivers, daq=daq))
        assert result.outcome.status is Status.COMPLETED, result.outcome
        assert result.samples["Voltage / V"].is_between(3.59, 3.66).all()


@pytest.mark.parametrize("driver", BLIND)
def test_the_meters_are_still_compared_while_it_is_on(driver):
    offset = "sensor offset, where: daq/101, size: -0.2 V, at: 15 s"
    result = run("Charge at 0.1 A for 30 s", bench=bench_of(driver, faults=[offset]))
    assert result.alarms == ["voltage_agreement"]


@pytest.mark.parametrize("driver", BLIND)
def test_a_reversed_cell_is_found_by_the_daq(driver):
    result = run(
        "Charge at 0.1 A for 5 s", bench=bench_of(driver, faults=["reversed cell, where: a"])
    )
    assert "the DAQ input of cell 1 sees a negative voltage" in result.outcome.reason


def test_a_supply_that_restarts_logs_no_zero():
    fault = "power cycle, where: supply, at: 15 s, for: 1 s"
    bench = bench_of("rigol-dl3000", "korad-ka3005p", daq=False, faults=[fault])
    result = run("Charge at 0.1 A for 30 s", bench=bench)
    assert "power-cycled" in result.outcome.reason
    assert result.samples["Voltage / V"].min() > 3.59


@pytest.mark.parametrize("top", ["", "reconnect_for: 1 min"])
def test_a_keithley_that_restarts_during_a_rest_is_isolated_again(top):
    fault = "power cycle, where: source, at: 10 s, for: 4 s"
    result = run("Rest for 60 s", bench=bench_of("keithley-2450", faults=[fault], top=top))
    assert result.outcome.status is (Status.COMPLETED if top else Status.TRIPPED)
    assert result.is_off
    lost = (0.5 - result.laboratory.true_soc("a")) * CAPACITY * 3600
    assert 0.105 * 4 <= lost < 0.105 * 5  # 105 mA flows while it is out of reach


def test_a_current_below_the_lowest_setting_is_refused():
    with pytest.raises(InputError, match=r"cannot be set below 0\.002 A"):
        run("Charge at 1 mA for 5 s", bench=bench_of("keysight-e36300"))
    coin = SMALL_CELL.replace("max_charge_current: 0.8 A", "max_charge_current: 1 mA")
    with pytest.raises(InputError, match=r"gives at least 0\.002 A"):
        run("Hold at 3.7 V for 5 s", bench=bench_of("keysight-e36300"), cell=coin)
