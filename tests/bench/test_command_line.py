import signal
import socket
import sys
from pathlib import Path

import polars as pl
import pytest

from tests.support import write
from tests.support.processes import cellbench, cellbench_json, served, started, wait_until

pytestmark = pytest.mark.slow

SHORT = (
    "sample: 0.5 s\nsteps: [Discharge at 1C for 2 s, Charge at 1 A for 2 s, Set chamber to 25 degC]"
)


def test_help_is_whole_and_a_missing_option_is_explained():
    assert "...\n" not in cellbench("--help").stdout.partition("Commands:")[2]
    assert "'sim-pair'" in cellbench("run demo --cell example", expect=2).stderr


def test_demo_runs_and_export():
    assert "completed" in cellbench("demo").stdout
    (run,) = cellbench_json("runs")
    assert (run["id"], run["status"], run["simulated"]) == (1, "completed", True)
    cellbench("export last --out demo.bdf.csv")
    frame = pl.read_csv("demo.bdf.csv")
    assert frame.columns[:4] == ["Test Time / s", "Unix Time / s", "Current / A", "Voltage / V"]
    assert frame["Test Time / s"].is_sorted()
    assert (frame["Cycle Count / 1"].max(), frame["Loop Count / 1"].max()) == (1, 3)
    assert "is a database" in cellbench("export 1 --out cellbench.db", expect=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    ("bench", "through_pyvisa"), [("sim", False), ("sim-pair", False), ("sim-pair", True)]
)
def test_in_real_time_over_tcp_pyvisa_and_a_serial_terminal(bench, through_pyvisa):
    with served(bench):
        text = Path("served.yaml").read_text()
        assert "/dev/" in text
        if through_pyvisa:
            write("served.yaml", text.replace("SOCKET\n", "SOCKET\n    pyvisa: true\n"))
        result = cellbench_json(f"run {write('s.yaml', SHORT)} --cell example --bench served.yaml")
    assert result["simulated"]
    assert [step["reason"] for step in result["steps"]] == [
        "time",
        "time",
        "chamber at temperature",
    ]
    cellbench("export last --out run.csv")
    table = pl.read_csv("run.csv", columns=["Step Count / 1", "Current / A", "Voltage / V"])
    medians = table.group_by("Step Count / 1", maintain_order=True).median()
    assert medians["Current / A"].to_list() == pytest.approx([-2, 1, 0], abs=0.005)
    assert medians["Voltage / V"].to_list() == pytest.approx([3.5, 3.65, 3.6], abs=0.01)


def test_an_unreachable_instrument_is_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # never listens, and keeps the port from anyone else
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        entry = f"{{driver: siglent-sdl1000x, address: '{address}'}}"
        write("b.yaml", f"instruments: {{sink: {entry}}}\nchannels: {{a: {{load: sink}}}}")
        done = cellbench(f"run {write('s.txt', 'Rest for 1 s')} --cell example --bench b.yaml", 2)
    assert f"sink: Connection refused (at {address})" in done.stderr
    assert cellbench_json("runs") == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run demo --cell example", "--bench"),
        ("run demo --cell exmple --bench sim", "Did you mean 'example'"),
        ("run demo --cell example --bench sim --true-soc 80", "0.8 or 80%"),
        ("run demo --cell example --bench sim --estimator efk", "Did you mean 'ekf'"),
        ("run demo --cell example --bench sim --db no/folder.db", "cannot be opened"),
        ("replay missing.csv --cell example", "cannot be read"),
        ("export 1 --out x.csv", "no log here"),
    ],
)
def test_mistakes_exit_with_2(arguments, message):
    assert message in cellbench(arguments, expect=2).stderr


def test_a_trip_exits_with_1():
    write("s.txt", "Discharge at 2C for 1 h")
    assert "min_voltage" in cellbench("run s.txt --cell example --bench sim", expect=1).stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_exits_with_130_and_keeps_the_samples():
    write("s.txt", "Rest for 300 days")
    with started("run s.txt --cell example --bench sim") as process:
        wait_until(lambda: "step 1" in Path("process.err").read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert cellbench_json("runs")[0]["status"] == "interrupted"
    assert cellbench_json("export last --out x.csv")["rows"] > 0
