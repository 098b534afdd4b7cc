import gzip
from pathlib import Path

import pytest

from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import files_beside, find_bench, find_cell, find_schedule
from profiles.parsing.quantities import Kind
from profiles.parsing.text import TextFile, read_text
from profiles.schedule.file import parse_schedule
from profiles.schedule.load_profile import parse_load_profile
from tests.support import write

EXAMPLE = find_cell("example").text
SIM = find_bench("sim-pair", parse_cell(find_cell("example"))).text


def schedule(name):
    file = find_schedule(name)
    return parse_schedule(file, files_beside(file))


def test_klintberg_has_the_values_of_table_6_1():
    cell = parse_cell(find_cell("klintberg"))
    pairs = [(pair.r.values[0][0], pair.tau.values[0][0]) for pair in cell.model.rc]
    assert (cell.capacity, cell.model.r0.values) == (26, ((0.001,),))
    assert pairs == [(0.001, 0.001 * 10_000), (0.0015, 0.0015 * 200_000)]


def test_limits_of_a_pack_scale_with_parallel_cells():
    cell = parse_cell(TextFile("c", EXAMPLE + "series: 3\nparallel: 4\n"))
    assert (cell.pack_capacity, cell.max_charge_current, cell.max_discharge_current) == (8, 8, 40)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_line_ends_and_letter_case(encoding):
    typed = (
        EXAMPLE.replace("degC", "°C").replace("max_voltage", "Max Voltage").replace("mOhm", "MOHM")
    )
    Path("c.yaml").write_bytes(typed.replace("\n", "\r\n").encode(encoding))
    assert parse_cell(find_cell("c.yaml")) == parse_cell(find_cell("example"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "max_voltage",
            "max_votlage",
            "line 6: unknown key 'max_votlage'. Did you mean 'max_voltage'",
        ),
        ("2 Ah\nl", "2 V\nl", "line 3: capacity: '2 V' is not understood"),
        ("  min_voltage: 3.0 V\n", "", "'min_voltage' is missing"),
        ("3.0 V", "4.3 V", "line 5: min_voltage must be below max_voltage"),
        ("[0, 1]", "[0, 100]", "soc runs from 0 to 1"),
        ("[3.0, 4.2]", "[4.2, 3.0]", "rises with soc"),
        ("[3.0, 4.2]", "[3.0]", "needs 2 values"),
        ("50 mOhm", "-50 mOhm", "line 13: r0: -0.05 is not physical"),
        ("  r0", "\tr0", "not valid YAML"),
        ("name: example", "name: a\nName: b", "line 2: 'Name' is given twice"),
        ("name: example", "spread: {soc: [0, 0.1]}", "needs 1 values"),
    ],
)
def test_cell_mistakes(old, new, message):
    with pytest.raises(InputError) as error:
        parse_cell(TextFile("c.yaml", EXAMPLE.replace(old, new)))
    assert str(error.value).startswith("c.yaml")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("load: load", "load: laod", "Did you mean 'load'"),
        ("supply: supply", "source: supply", "either 'source', or"),
        ("daq/102", "daq/101", "wired twice"),
        ("daq/102", "102", "not a DAQ input"),
        ("espec, address: sim", "espec, address: COM3", "cannot share a bench"),
    ],
)
def test_bench_mistakes(old, new, message):
    with pytest.raises(InputError, match=r"b\.yaml, line \d") as error:
        parse_bench(TextFile("b.yaml", SIM.replace(old, new)))
    assert message in str(error.value)


def test_a_step_inside_a_repeat_is_found_by_its_line():
    write(
        "s.yaml", "steps:\n  - repeat: 2\n    steps:\n      - Rest for 1 s\n      - Rst for 1 s\n"
    )
    with pytest.raises(InputError, match=r"s\.yaml, line 5.*Did you mean 'Rest'"):
        schedule("s.yaml")


def test_a_tag_is_never_executed():
    write("s.yaml", "name: !!python/object/apply:os.mkdir [made]\nsteps: [Rest for 1 s]\n")
    with pytest.raises(InputError, match="name should be text"):
        schedule("s.yaml")
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("steps: " + "[" * 5000, "levels deep"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)),
            "more than 50,000 values",
        ),
        (
            "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(99)),
            "levels deep",
        ),
        ("steps: &loop [*loop]", "not defined above"),
        ("#" * 1_000_001, "limit of 1 MB"),
        ("", "is empty"),
    ],
    ids=["nesting", "aliases", "nested aliases", "recursion", "size", "empty"],
)
def test_files_past_the_limits(text, message):
    with pytest.raises(InputError, match=message):
        schedule(write("s.yaml", text))


def test_the_size_limit_counts_unpacked_bytes():
    Path("big.gz").write_bytes(gzip.compress(b"x" * 2_000_000))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text(Path("big.gz"))


@pytest.mark.parametrize(
    "text",
    [
        "Time / s,Current / A\n0,-1.5\n10,0.5\n30,0\n",
        "My profile\n\nTIME (s);CURRENT (A)\n0;-1,5\n\n10;0,5\n30;0\n;\n",
        "# time [min]\tcurrent [mA]\n1\t-1500\n1.1666666666666667\t500\n1.5\t0",
    ],
)
def test_profile_rows_hold_until_the_next_and_repeat(text):
    profile = parse_load_profile(TextFile("p.csv", text))
    assert (profile.kind, profile.duration) == (Kind.CURRENT, pytest.approx(30))
    assert profile.mean(2, 3) == pytest.approx(-1.5)
    assert profile.mean(9, 11) == pytest.approx(-0.5)
    assert profile.mean(29, 62) == pytest.approx((0.5 - 15 + 10 - 3) / 33)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n1,x\n", "line 3: 'x' under 'Power / W' is not a number"),
        ("0,1\n2,1\n1,1\n", "line 4: time goes backwards"),
        ("0,1\n1,\n", "line 3: 'Power / W' is empty"),
        ("0,1\n1,2,5\n", "line 3: has more fields"),
        ('0,1\n"1,200",2\n', "thousands or decimals"),
        ("0,1\n", "no length"),
    ],
)
def test_profile_mistakes(rows, message):
    with pytest.raises(InputError, match=message):
        parse_load_profile(TextFile("p.csv", f"Time / s,Power / W\n{rows}"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zelle grün", "cp1252"),
        ("Элемент для испытаний", "cp1251"),
        ("電池の容量試験です", "cp932"),
    ],
)
def test_a_name_in_a_windows_code_page(name, encoding):
    Path("n.txt").write_bytes(f"name: {name}\n".encode(encoding))
    assert read_text(Path("n.txt")).text == f"name: {name}\n"


def test_one_stray_byte_leaves_the_rest_of_utf_8_alone():
    Path("n.txt").write_bytes("grün, 25 ".encode() + b"\xb0C")
    assert read_text(Path("n.txt")).text == "grün, 25 °C"


@pytest.mark.parametrize("failed", ["#DIV/0!", "#N/A", "#NAME?", "#####"])
def test_a_failed_spreadsheet_value_is_not_a_comment(failed):
    text = f"Time / s,Current / A\n# a comment\n0,1\n{failed},2\n9,0\n"
    with pytest.raises(InputError, match="line 4"):
        parse_load_profile(TextFile("p.csv", text))


@pytest.mark.parametrize("encoding", ["cp1251", "cp1252", "gbk", "cp932", "cp949"])
@pytest.mark.parametrize("name", ["cell", "Элемент"])
def test_a_degree_sign_survives_any_code_page(encoding, name):
    Path("s.txt").write_bytes(f"# {name}\nSet chamber to 25 °C".encode(encoding, "replace"))
    assert read_text(Path("s.txt")).text.endswith("25 °C")
