"""A channel's `inputs` in the bench file."""

import importlib
import io
import pkgutil
from random import Random

import pytest
from ruamel.yaml import YAML

from db import labels
from estimators import methods, outputs
from estimators.method import Method
from profiles.bench.daq_input import DaqInput
from profiles.bench.file import parse_bench
from profiles.errors import InputError
from profiles.measurements import Measurement
from profiles.parsing.text import TextFile

BENCH = """\
instruments:
  psu: {driver: ea-psb10000, address: sim}
  psu2: {driver: ea-psb10000, address: sim}
  daq: {driver: keysight-34970a, address: sim}
channels:
  a:
    source: psu
    cell_voltages: [daq/101]
    temperatures: [daq/102]
    ambient: daq/103
    inputs:
"""
FOUR = (
    "pressure: {input: daq/105, unit: kPa, scale: 250, offset: -125, min: 0, max: 800 kPa}",
    "swelling: {input: daq/106, unit: um, scale: 100, simulated: {empty: 0, full: 120}}",
    "reference electrode: {input: daq/107}",
    "tab temperature: {input: daq/108, sensor: thermocouple, max: 70}",
)


def bench(*entries, after=""):
    text = BENCH + "".join(f"      {entry}\n" for entry in entries) + after
    return parse_bench(TextFile("b.yaml", text))


def named(keys):
    return bench(f"x: {{input: daq/105, {keys}}}").channels["a"].inputs["x"]


def test_a_channel_lists_its_inputs_in_order():
    wiring = bench(*FOUR).channels["a"]
    assert wiring.measurements == (
        Measurement("pressure", "kPa", 0, 800),
        Measurement("swelling", "um"),
        Measurement("reference electrode", "V"),
        Measurement("tab temperature", "degC", None, 70),
    )
    assert [each.number for each in wiring.daq_inputs] == [101, 102, 103, 105, 106, 107, 108]
    assert [each.number for each in wiring.voltage_inputs] == [101, 105, 106, 107]
    pressure = wiring.inputs["pressure"]
    assert pressure.input == DaqInput("daq", 105)
    assert pressure.value_of(2.5) == 500
    assert pressure.reading_of(500) == 2.5
    assert pressure.full_scale == 10
    assert wiring.inputs["reference electrode"].value_of(0.085) == 0.085
    assert wiring.inputs["swelling"].simulated_value(0.25) == 30


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("reference electrode", "Reference Electrode / V"),
        ("Tab_temperature  2", "Tab Temperature 2 / V"),
        ("pH", "pH / V"),
        ("CO2 level", "CO2 Level / V"),
        ("in-plane strain", "In-plane Strain / V"),
        ("давление", "Давление / V"),
        ("压力", "压力 / V"),
        ("दबाव", "दबाव / V"),
        ("T1", "T1 / V"),
    ],
)
def test_a_name_gives_its_label(name, label):
    assert bench(f"{name}: {{input: daq/105}}").channels["a"].measurements[0].label == label


@pytest.mark.parametrize(
    ("keys", "key", "value"),
    [
        ("unit: um, scale: 2 um/mV", "scale", 2000),
        ("unit: mm, scale: 2 µm/mV", "scale", 2),
        ("unit: bar, scale: 250 kPa / V", "scale", 2.5),
        ("unit: mL/min, scale: -0.5 L/min/V", "scale", -500),
        ("unit: 1, scale: 2 /mV", "scale", 2000),
        ("unit: mV", "scale", 1000),
        ("unit: mV, scale: 1", "scale", 1),
        ("unit: MPa, scale: 250, max: 600 kPa", "max", 0.6),
        ("unit: Pa, scale: 250, min: -1.1 kPa", "min", -1100),
        ("unit: kPa, scale: 250, offset: '-1,25 bar'", "offset", -125),
        ("max: 50 mV", "max", 0.05),
        ("Sensor: Thermocouple, unit: °C, MAX: 70 °C", "max", 70),
        ("sensor: thermocouple, unit: °C", "unit", "degC"),
        ("full scale: 100 mV", "full_scale", 0.1),
    ],
)
def test_values_may_have_units(keys, key, value):
    assert getattr(named(keys), key) == value


def test_one_simulated_number_holds_at_any_soc():
    steady = named("unit: kPa, scale: 250, simulated: 2 bar")
    assert [steady.simulated_value(soc) for soc in (0, 0.3, 1)] == [200, 200, 200]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("scale: 0", "scale: zero would hide"),
        ("scale: nan", "'nan' is not a number"),
        ("scale: .inf", "is not a number"),
        ("scale: 1e999", "not finite"),
        ("unit: Pa, scale: 1e308 GPa/V", "too large"),
        ("unit: kPa, scale: 250 kPa", "'kPa' does not convert to kPa/V"),
        ("unit: kPa, scale: 250 kPa/mA", "does not convert to kPa/V"),
        ("scale: 250 kPa/V", "correct the input's unit"),
        ("min: 5, max: 5", "Make min the lower"),
        ("unit: kPa, scale: 250, min: 1 MPa, max: 800", "min is 1000 kPa and max is 800 kPa"),
        ("unit: kPa, scale: 250, max: 5 V", "'V' does not convert to kPa"),
        ("unit: kPa, scale: 250, max: '1,500'", "may mean 1.500 or 1500"),
        ("unit: kPa, scale: 250, max: [1]", "not a number"),
        ("unit: um, scale: 250, simulated: {empty: 0}", "'full' is missing"),
        ("unit: um, scale: 250, simulated: {empty: 0, ful: 1}", "Did you mean 'full'"),
        ("unit: um, scale: 250, simulated: {empty: 0, full: 1 N}", "does not convert to um"),
        ("sensor: thermocouple, unit: K", "read in degC"),
        ("sensor: thermocouple, scale: 2 degC/V", "not in volts"),
        ("sensor: thermocouple, full_scale: 1 V", "has no full_scale"),
        ("sensor: thermocuple", "Did you mean 'thermocouple'"),
        ("full_scale: 0", "greater than 0"),
        ("units: kPa", "Did you mean 'unit'"),
    ],
)
def test_a_bad_key_is_refused_at_its_line(keys, message):
    with pytest.raises(InputError, match=rf"b\.yaml, line 12: .*{message}"):
        named(keys)


@pytest.mark.parametrize(
    "unit",
    [
        *("'=1+1'", "'+A1'", "'-kPa'", "'@SUM'", "a / b", "'a,b'", "a;b", "'<b>'", "kPa/"),
        *(r'"k\tPa"', r'"kPa\n"', r'"k\0"', r'"k\"Pa"', "x" * 17, "[kPa]"),
    ],
)
def test_a_unit_that_could_spoil_a_heading_is_refused(unit):
    with pytest.raises(InputError, match="cannot be a unit"):
        named(f"unit: {unit}")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, "means something in a step") for name in ("voltage", "Current", "time", "SOC")),
        *((name, "means something in a step") for name in ("cell_temperature", "load cell", "dT")),
        ("soc 2", "means something in a step"),
        ("wet or dry", "holds 'or'"),
        ("ups_AND_downs", "holds 'and'"),
        ("pressure drop", "first or last word"),
        ("the pressure", "first or last word"),
        ("2nd pressure", "Begin with a letter"),
        ("=cmd", "Begin with a letter"),
        ("a/b", "Begin with a letter"),
        ("x" * 41, "over 40 characters"),
        ("probe 2 temperature", "column of its own"),
    ],
)
def test_a_name_that_could_be_misread_is_refused(name, message):
    with pytest.raises(InputError, match=f"line 12: .*{message}"):
        bench(f"{name}: {{input: daq/105}}")


@pytest.mark.parametrize(
    "other", ["Mass_Flow", "mass  flow", "mass-flow", "mass__flow", "MAß flow"]
)
def test_names_must_differ_by_more_than_case_and_spaces(other):
    with pytest.raises(InputError, match=r"line 13: .*(given twice|count as one name)"):
        bench("mass flow: {input: daq/105}", f"{other}: {{input: daq/106}}")


def own_labels_of(method):
    found = list(method.OWN)
    for derived in method.__subclasses__():
        if derived.__module__.startswith("estimators."):
            found += own_labels_of(derived)
    return found


@pytest.mark.slow
def test_no_input_can_take_the_name_of_one_of_the_logs_columns():
    for module in pkgutil.walk_packages(methods.__path__, "estimators.methods."):
        importlib.import_module(module.name)
    own = [value for value in vars(labels).values() if isinstance(value, str) and " / " in value]
    own += [labels.cell_voltage(12), labels.probe(3), *own_labels_of(Method)]
    own += [*outputs.LABELS, *outputs.DETAILS, *outputs.cell_columns(2)]
    assert {"Net Energy / Wh", "Rint Voltage / V", "Cell 2 SOC Std / 1"} <= set(own)
    for label in own:
        name, unit = label.split(" / ")
        with pytest.raises(InputError, match=r"column of its own|means something in a step"):
            bench(f"{name}: {{input: daq/105, unit: {unit}, scale: 1}}")


def second_channel(keys):
    return f"  b: {{source: psu2, {keys}}}\n"


@pytest.mark.parametrize(
    ("entry", "after"),
    [
        ("y: {input: daq/101}", ""),
        ("y: {input: daq/102, sensor: thermocouple}", ""),
        ("y: {input: daq/103, sensor: thermocouple}", ""),
        ("y: {input: daq/105}", ""),
        ("y: {input: daq/106}", second_channel("ambient: daq/105")),
        ("y: {input: daq/106}", second_channel("cell_voltages: daq/105")),
        ("y: {input: daq/106}", second_channel("inputs: {x: {input: daq/105, scale: 2}}")),
        ("y: {input: daq/106}", second_channel("inputs: {x: {input: daq/105, max: 2}}")),
    ],
)
def test_an_input_is_wired_once(entry, after):
    with pytest.raises(InputError, match="is wired twice"):
        bench("x: {input: daq/105}", entry, after=after)


def test_channels_may_share_an_input_that_they_define_alike():
    after = second_channel("inputs: {x: {input: daq/105, unit: V, max: 2000 mV}}")
    shared = bench("x: {input: daq/105, max: 2}", after=after)
    assert shared.channels["b"].measurements == (Measurement("x", "V", None, 2),)


def test_an_input_is_on_a_known_instrument():
    with pytest.raises(InputError, match=r"line 12: no instrument is named 'dag'.*'daq'"):
        bench("x: {input: dag/105}")


def calibrated(meter, keys):
    after = f"    calibration: {{{meter}: {{{keys}, date: 2026-03-31}}}}\n"
    return bench(*FOUR, after=after).channels["a"].correction(meter)


def test_an_input_is_calibrated_in_what_the_daq_reads():
    assert calibrated("daq/105", "gain: 1.02, offset: 5 mV") == (1.02, 0.005)
    assert calibrated("daq/108", "offset: 0.5 K") == (1, 0.5)
    for meter, offset in (("daq/105", "2 kPa"), ("daq/105", "0.5 K"), ("daq/108", "5 mV")):
        with pytest.raises(InputError, match="not understood"):
            calibrated(meter, f"offset: {offset}")
    with pytest.raises(InputError, match="could hide an overcharge"):
        calibrated("daq/101", "gain: 1.02")


@pytest.mark.parametrize(
    ("fault", "fits", "does_not"),
    [("loose sense lead", "daq/105", "daq/108"), ("open thermocouple", "daq/108", "daq/105")],
)
def test_a_fault_may_be_on_an_input_of_its_kind(fault, fits, does_not):
    section = f"simulation: {{faults: [{{fault: {fault}, where: WHERE}}]}}\n"
    assert bench(*FOUR, after=section.replace("WHERE", fits)).simulation.faults[0].where == fits
    with pytest.raises(InputError, match=f"'{does_not}' is not"):
        bench(*FOUR, after=section.replace("WHERE", does_not))


def test_inputs_survive_being_written_out_for_a_served_bench():
    first = bench(*FOUR, "shunt: {input: daq/109, unit: mV, scale: 1, max: 1e-7}")
    text = io.StringIO()
    YAML().dump(first.model_dump(mode="json", exclude_defaults=True), text)
    again = parse_bench(TextFile("b.yaml", text.getvalue()))
    assert again.model_dump() == first.model_dump()


@pytest.mark.slow
def test_the_simulated_value_is_inside_any_limits():
    chance = Random(0)
    for _ in range(150):
        scale = chance.choice([-250, -1, 0.01, 1, 250])
        low, high = sorted(7 + scale * chance.uniform(-10, 10) for _ in range(2))  # within reach
        limits = chance.choice([f"min: {low}", f"max: {high}", f"min: {low}, max: {high}"])
        sensor = chance.choice([f"unit: N, scale: {scale}, offset: 7", "sensor: thermocouple"])
        entry = named(f"{sensor}, {limits}")
        value = entry.simulated_value(chance.random())
        assert entry.min is None or value > low, (sensor, limits)
        assert entry.max is None or value < high, (sensor, limits)
        assert entry.value_of(entry.reading_of(value)) == pytest.approx(value)
