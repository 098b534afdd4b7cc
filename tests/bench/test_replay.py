import numpy as np
import polars as pl
import pytest

from profiles.finding import find_cell
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import cell_with, simulate

WIDE = (
    find_cell("example").text.replace("3.0 V", "2.5 V").replace(": 1C", ": 9C").replace("5C", "9C")
)


def exported():
    cellbench("export last --out out.csv.gz")
    return pl.read_csv("out.csv.gz", infer_schema_length=None)


@pytest.mark.slow
def test_a_real_drive_cycle_comes_back_as_it_went_in(shared):
    path = shared / "data/cells/nca-panasonic-18650pf/25degC_us06.csv.gz"
    cell = write("c.yaml", WIDE.replace("2 Ah\nl", "2.997 Ah\nl"))
    result = cellbench_json(f"replay {path} --cell {cell} --estimator ekf")
    source = pl.read_csv(path, infer_schema_length=None)
    ours = exported()
    for column in ("Test Time / s", "Voltage / V", "Current / A", "Surface Temperature / degC"):
        np.testing.assert_allclose(ours[column], source[column], atol=1e-6)
    assert result["net_charge"] == pytest.approx(source["Net Capacity / Ah"][-1], rel=0.002)
    assert ours["SOC / 1"][0] > 0.9 > 0.35 > ours["SOC / 1"][-1]


@pytest.mark.slow
def test_a_real_pack_replays_with_all_six_voltages_and_goes_on_past_a_limit(shared):
    path = shared / "data/cells/pack-nissan-leaf-6s/room_discharge_1c.csv.gz"
    cell = write(
        "c.yaml", find_cell("klintberg").text.replace("3.0 V", "3.3 V") + "series: 6\nparallel: 2"
    )
    result = cellbench_json(f"replay {path} --cell {cell}")
    source = pl.read_csv(path, infer_schema_length=None)
    ours = exported()
    columns = [
        "Voltage / V",
        *(f"Cell {k} Voltage / V" for k in range(1, 7)),
        "Probe 3 Temperature / degC",
    ]
    np.testing.assert_allclose(ours[columns].to_numpy(), source[columns].to_numpy(), atol=1e-6)
    assert any("Would have tripped: cell 1" in event["message"] for event in result["events"])
    assert result["status"] == "completed"


@pytest.mark.slow
def test_a_stored_run_replays_to_the_same_estimates():
    live = simulate("Discharge at 1C for 1 min", "Rest for 1 min", cell="lfp").samples
    cellbench("replay 1 --cell lfp")
    np.testing.assert_allclose(exported()["SOC / 1"], live["SOC / 1"], atol=1e-6)


@pytest.mark.slow
def test_against_the_model_reports_the_voltage_error():
    simulate("Discharge at 1C for 2 min", noise=False)
    assert cellbench_json("replay 1 --cell example --against-model")["voltage_rmse"] < 1e-4
    wrong = write("wrong.yaml", find_cell(cell_with()).text.replace("50 mOhm", "60 mOhm"))
    result = cellbench_json(f"replay 1 --cell {wrong} --against-model --true-soc 0.5")
    assert result["voltage_rmse"] == pytest.approx(2 * 0.01, rel=0.01)


@pytest.mark.slow
def test_missing_readings_and_a_year_long_gap():
    rows = ["0,-1,3.7", "1,-1,", "2,-1,3.7", "4e7,-1,3.6", "40000001,-1,3.6"]
    write("r.csv", "\n".join(["Test Time / s,Current / A,Voltage / V", *rows]))
    assert cellbench_json("replay r.csv --cell example")["net_charge"] == pytest.approx(-3 / 3600)
    assert exported()["Voltage / V"].to_list() == [3.7, None, 3.7, 3.6, 3.6]
