import json

import pytest

from profiles.errors import InputError
from tests.support import write
from tests.support.runs import simulate

REST = {"step": "open_circuit_voltage", "until_time_s": 2}
TAG = {"step": "tag", "tag": "a"}


def run(*method, indent=1, **more):
    protocol = {"record": {"time_s": 1}, "method": method} | more
    return simulate(schedule=write("p.json", json.dumps(protocol, indent=indent)), noise=False)


def loop(to, count=2):
    return {"step": "loop", "loop_to": to, "cycle_count": count}


def current(**keys):
    unset = {"id": None, "rate_C": None, "current_mA": None, "until_voltage_V": ""}
    return {"step": "constant_current", "until_time_s": 36} | unset | keys


@pytest.mark.parametrize(
    ("keys", "capacity", "amperes"),
    [
        ({"current_mA": -500}, None, -0.5),
        ({"rate_C": "C/2", "current_mA": -500}, 1000, 0.5),
        ({"rate_C": "D/2"}, 3000, -1.5),
        ({"rate_C": "3C/5"}, 1000, 0.6),
        ({"rate_C": "1/5"}, None, 0.4),
        ({"rate_C": -1e-1}, None, -0.2),
    ],
)
def test_currents(keys, capacity, amperes):
    (step,) = run(current(**keys), sample={"capacity_mAh": capacity}, indent="\t").steps
    assert step.charge_in - step.charge_out == pytest.approx(amperes / 100, rel=0.01)


def test_loops_count_total_passes_and_nest():
    steps = run(REST, TAG, current(current_mA=100), loop("a", 3), loop(1)).steps
    assert "".join(step.text[0] for step in steps) == "RCCCRCCC"


def test_scan_and_hold():
    scan = {"start_voltage_V": 3.6, "end_voltage_V": 3.65, "scan_rate_mV_per_s": 1}
    hold = {"step": "constant_voltage", "voltage_V": 3.65, "until_rate_C": "C/5"}
    result = run({"step": "voltage_scan"} | scan, hold)
    assert result.of_step(1)["Voltage / V"][25] == pytest.approx(3.625, abs=0.003)
    assert result.samples["Current / A"][-1] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("limit", "level", "milliamperes", "seconds"),
    [
        ("max_voltage_V", 3.62, 1000, 5),
        ("min_voltage_V", 3.58, -1000, 5),
        ("max_current_mA", 900, 1000, 5),
        ("min_current_mA", -900, -1000, 5),
        ("max_capacity_mAh", 5, -1000, 23),
    ],
)
def test_its_safety_limits_trip_after_their_delay(limit, level, milliamperes, seconds):
    result = run(current(current_mA=milliamperes), safety={limit: level, "delay_s": 5})
    assert result.alarms == [limit]
    assert result.is_off
    assert result.samples["Test Time / s"][-1] == pytest.approx(seconds + 1, abs=1.1)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ([REST, {"step": "impedance_spectroscopy"}], "line 10: .*impedance_spectroscopy"),
        ([{"step": "constant_curent"}], "constant_current"),
        ([REST | {"until_hours": 1}], "unknown key"),
        ([current(current_mA=1, until_time_s=None)], "never ends"),
        ([current(current_mA="NaN")], "finite"),
        ([REST, loop("b")], "no earlier step"),
        ([REST, loop(3), REST], "no earlier step"),
        ([REST, TAG, REST, loop(1), loop("a")], "inside another"),
        ([TAG, REST, TAG], "used twice"),
    ],
)
def test_refusals(method, message):
    with pytest.raises(InputError, match=message):
        run(*method)
