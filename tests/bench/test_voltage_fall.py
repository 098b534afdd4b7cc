"""The -dV end of a nickel cell's charge."""

from random import Random

import pytest

import bench
from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.ends import EndWatch
from profiles.cell.file import parse_cell
from profiles.errors import Place
from profiles.finding import find_cell
from profiles.schedule.wording.sentences import parse_step
from tests.support import write

PEAK_AT = 3000.0
# As it warms its resistance falls, and in the end that outweighs the rise of its OCV.
WARMING_CELL = """
capacity: 2 Ah
limits: {min_voltage: 1.0 V, max_voltage: 1.6 V, max_charge_current: 1C, max_discharge_current: 1C,
         min_temperature: 0 degC, max_temperature: 60 degC}
model:
  ocv: {soc: [0, 0.1, 0.55, 1], voltage: [1.0, 1.2, 1.38, 1.385]}
  r0: 60 mOhm
  activation_energy: 30 kJ/mol
  thermal: {heat_capacity: 20 J/K, resistance: 100 K/W}
"""


def watch(end, series=1):
    cell = parse_cell(find_cell("example")).model_copy(update={"series": series})
    return EndWatch(parse_step(f"Charge at 1C until {end}", Place("s"), None), cell, None)


def nickel(time):
    """It rises 1 mV a minute, and after its peak falls 3 mV a minute."""
    minutes = (time - PEAK_AT) / 60
    return 1.5 + (0.001 * minutes if minutes < 0 else -0.003 * minutes)


def ends_at(ends, voltage, period=1.0, longest=4000):
    for tick in range(round(longest / period)):
        sample = Sample(tick * period, 2.0, voltage(tick * period), 0.0)
        ends.remember(sample)
        if ends.reason(sample, StepProgress(1, 1, ""), True):
            return sample.time
    return None


@pytest.mark.parametrize("period", [0.1, 0.7, 1, 10])
def test_it_ends_half_a_window_after_the_fall(period):
    assert ends_at(watch("-dV 6 mV"), nickel, period) == pytest.approx(PEAK_AT + 120 + 20, abs=10)


@pytest.mark.parametrize(("end", "seconds"), [("-dV 12 mV", 60), ("-dV 12 mV per cell", 240)])
def test_a_pack_falls_as_a_whole_unless_it_says_per_cell(end, seconds):
    ended = ends_at(watch(end, series=4), lambda time: 4 * nickel(time))
    assert ended == pytest.approx(PEAK_AT + seconds + 20, abs=10)


@pytest.mark.parametrize("seed", range(3))
def test_noise_neither_ends_it_nor_hides_the_fall(seed):
    chance = Random(seed)
    ended = ends_at(watch("-dV 5 mV"), lambda time: chance.gauss(nickel(time), 0.002))
    assert PEAK_AT + 60 < ended < PEAK_AT + 180


@pytest.mark.parametrize("noise", [0.001, 0.003, 0.02])
def test_hours_of_noise_and_spikes_on_a_plateau_do_not_end_it(noise):
    chance = Random(1)

    def voltage(time):
        spike = chance.choice([-0.2, 0.2]) if time % 500 < 2 else 0.0
        return chance.gauss(1.4, noise) + spike

    assert ends_at(watch("-dV 5 mV"), voltage, longest=4 * 3600) is None


def test_a_sample_that_is_taken_back_leaves_no_peak():
    ends = watch("-dV 5 mV")
    ends.remember(Sample(-1.0, 2.0, 1.4, 0.0))
    ends.remember(Sample(60.0, 2.0, 1.5, 0.0))
    ends.forget_last()
    assert ends_at(ends, lambda _: 1.4, longest=200) is None


@pytest.mark.slow
def test_check_and_run_agree():
    steps = ["Charge at 1C until -dV 5 mV"]
    setting = {"cell": write("cell.yaml", WARMING_CELL), "true_soc": 0.5}
    result = bench.run(steps, bench="sim", **setting)
    volts = result.samples["Voltage / V"]
    assert result.steps["reason"].to_list() == ["reached -dV 5 mV"]
    assert volts.max() - volts[-1] == pytest.approx(0.0055, abs=0.001)
    foreseen = bench.check(steps, **setting)["duration"]
    assert foreseen == pytest.approx(result.steps["duration"][0], rel=0.05)
