"""`estimators.estimate`, against closed forms and against the command."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from db import labels
from db.files.reading import read_data_file
from db.files.recording import recording_from
from estimators import Estimator, estimate, estimating
from profiles.errors import InputError
from tests.evidence.bench import built_in, simulated
from tests.support import REPOSITORY
from tests.support.processes import cellbench_json

TIME = np.arange(0.0, 1801.0, 10.0)


def discharge(**more):
    """Half an hour at 1 A."""
    flat = np.ones(len(TIME))
    columns = {labels.TIME: TIME, labels.CURRENT: -flat, labels.VOLTAGE: 3.8 * flat}
    return recording_from("discharge", columns | more)


class Thermometer(Estimator):
    columns = ("SOC / 1", "Seen / degC")

    def __init__(self, cell, start):
        self.soc = start.soc

    def update(self, samples):
        return np.column_stack([np.full(len(samples.current), self.soc), samples.temperature[:, 0]])

    def save(self):
        return {}

    def restore(self, saved):
        pass


class OneRow(Thermometer):
    def update(self, samples):
        return super().update(samples)[:1]


@pytest.mark.parametrize("values_at_once", [100, 2_000_000])
def test_counted_charge_has_the_closed_form_in_batches_of_any_size(values_at_once, monkeypatch):
    monkeypatch.setattr(estimating, "_VALUES_AT_ONCE", values_at_once)
    columns = estimate(discharge(), built_in("example"), "coulomb", 0.9, initial_capacity=2.5)
    assert next(iter(columns)) == "SOC / 1"
    np.testing.assert_allclose(columns["SOC / 1"], 0.9 - TIME / 3600 / 2.5, atol=1e-12)
    np.testing.assert_allclose(columns["SOC Std / 1"], np.sqrt(0.2**2 + 1e-9 * TIME))
    np.testing.assert_allclose(columns["Capacity / Ah"], 2.5)


def test_a_class_is_run_and_a_missing_temperature_is_the_last_one_or_25_degrees():
    probe = np.full(len(TIME), np.nan)
    probe[[2, 4]] = 30.0, 31.0
    columns = estimate(discharge(**{labels.SURFACE: probe}), built_in("example"), Thermometer, 0.4)
    assert (columns["SOC / 1"] == 0.4).all()
    assert columns["Seen / degC"][:6].tolist() == [25, 25, 30, 30, 31, 31]


@pytest.mark.slow
def test_it_gives_the_commands_numbers_for_a_pack_with_a_file_for_one_cell():
    currents = np.repeat([0.0, -26.0, 13.0], 100)
    samples, _ = simulated(built_in("klintberg-6s"), 1.0, currents, 0.8)
    table = {labels.TIME: np.arange(300.0), labels.CURRENT: currents}
    table[labels.VOLTAGE] = samples.voltage.sum(axis=1)
    table |= {labels.cell_voltage(k + 1): samples.voltage[:, k] for k in range(6)}
    pl.DataFrame(table).write_csv("pack.csv")
    cellbench_json("estimate pack.csv --cell klintberg --out out.parquet")
    written = pl.read_parquet("out.parquet")
    recording = read_data_file(Path("pack.csv"))
    notes = list(recording.notes)
    columns = estimate(recording, built_in("klintberg"))
    assert recording.notes == notes
    assert "Cell 6 SOC / 1" in columns
    assert list(columns) == written.columns[3:]
    for label, values in columns.items():
        np.testing.assert_array_equal(values.astype(np.float32), written[label].to_numpy())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial_soc": 80}, "initial_soc is 80. Give a number from 0 to 1"),
        ({"initial_soc": np.nan}, "initial_soc is nan"),
        ({"initial_capacity": 0}, "initial_capacity is 0"),
        ({"estimator": "ekff"}, "there is no estimator 'ekff'"),
        ({"estimator": dict}, "is not an estimator's name or class"),
        ({"estimator": OneRow, "initial_soc": 1}, r"shape \(1, 2\), not \(181, 2\)"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        estimate(discharge(), built_in("example"), **arguments)


def test_a_recording_that_is_empty_or_of_another_pack_is_refused():
    with pytest.raises(InputError, match="has no samples"):
        estimate(replace(discharge(), time=np.empty(0)), built_in("example"))
    two_cells = discharge(**{labels.cell_voltage(k): np.full(len(TIME), 3.8) for k in (1, 2)})
    with pytest.raises(InputError, match="Set 'series: 2'"):
        estimate(two_cells, built_in("klintberg-6s"))


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, estimators; print({'numba', 'polars', 'scipy'} & set(sys.modules))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=REPOSITORY, text=True)
    assert printed.strip() == "set()"
