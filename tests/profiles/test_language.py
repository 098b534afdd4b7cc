"""Expressions, blocks and includes, walked without a cell."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.job.definition import Options, load_job
from bench.state.checkpoint import SavedCursor
from bench.steps.cursor import Cursor
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import built_in, find_cell
from profiles.schedule.expressions import Expression
from profiles.schedule.variables import first_values
from profiles.schedule.vehicle import battery_power
from tests.support import write

VALUES = first_values(parse_cell(find_cell("example")))


def walk(text, results=lambda number: {}, **parameters):
    """Each step's text and cycle, with the cursor put through JSON after every one."""
    job = load_job(write("s.yaml", text), "example", "sim", Options(parameters=parameters))
    cursor = Cursor(job.schedule.root, job.values)
    walked = []
    while cursor.step:
        walked.append((cursor.step.text, cursor.loop))
        cursor.advance(results(cursor.number))
        saved = json.dumps(cursor.save().to_stored())
        cursor = Cursor(job.schedule.root, job.values)
        cursor.restore(SavedCursor.from_stored(json.loads(saved)))
    assert job.survey.total in (None, len(walked))
    return walked


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("10 % of capacity", "0.2 Ah"),
        ("capacity / (C/2)", "7200 s"),
        ("0,5C * max_voltage", "4.2 W"),
        ("min(3C, max_charge_current) - 500 mA", "1.5 A"),
        ("-2 + 3 * (1 + 1)", "4"),
        ("25°C + 5 K", "30 degC"),
        ("1 < 2 and not 3 V = min_voltage or 1 h > 59 min", "1"),
    ],
)
def test_expressions(text, result):
    assert str(Expression.parse(text).evaluate(VALUES)) == result


def arithmetic(parts):
    return st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts)


@given(st.recursive(st.integers(0, 99).map(str), arithmetic, max_leaves=7), st.booleans())
def test_arithmetic_agrees_with_python(text, bare):
    text = text.replace("(", "").replace(")", "") if bare else text
    assert Expression.parse(text).evaluate({}).number == eval(text)


@given(st.text("01.,eVAhC%*/+-<>=() {}_and", max_size=25))
def test_any_text_gives_a_value_or_a_message(text):
    try:
        value = Expression.parse(text).evaluate(VALUES)
    except ValueError:
        return
    assert str(value)


def blocks(children):
    bodies = st.lists(children, min_size=1, max_size=3)
    return st.fixed_dictionaries({"repeat": st.integers(1, 3), "steps": bodies})


@pytest.mark.slow
@given(
    st.lists(
        st.recursive(st.integers(1, 99).map("Rest for {} s".format), blocks, max_leaves=6),
        min_size=1,
        max_size=3,
    )
)
def test_the_cursor_walks_the_unrolled_schedule(body):
    def unrolled(nodes):
        for node in nodes:
            yield from (
                [node] if isinstance(node, str) else list(unrolled(node["steps"])) * node["repeat"]
            )

    walked = walk(json.dumps(body))
    assert [text for text, _ in walked] == list(unrolled(body))
    assert walked[-1][1] == max(1, sum(node["repeat"] for node in body if isinstance(node, dict)))


def test_every_block_together():
    Path("parts").mkdir()
    write("parts/inner.yaml", "parameters: {length: 1 s}\nsteps:\n- Rest for {length}")
    write(
        "parts/outer.yaml",
        "parameters: {n: 1}\nsteps:\n- include: inner.yaml\n  with: {length: '{n * 1 min}'}",
    )
    text = """
    parameters: {rates: [1C], most: 9}
    steps:
      - for: rate
        in: {rates}
        steps:
          - Discharge at {rate} for 1 s
      - Keep discharged as first
      - repeat: {most}
        until: discharged < 80% of first
        steps:
          - if: pass = 1
            steps: [Charge at 1 A for 1 s]
            else:
              - Discharge at 1 A until {10% * first}
          - every: 2
            steps:
              - include: parts/outer.yaml
                with: {n: pass}
    """
    walked = walk(text, lambda number: {"discharged": 2.0 - 0.09 * number}, rates="C/2, 0,25C")
    assert walked == [
        ("Discharge at C/2 for 1 s", 1),
        ("Discharge at 0,25C for 1 s", 2),
        ("Charge at 1 A for 1 s", 3),
        ("Discharge at 1 A until 0.182 Ah", 4),
        ("Rest for 120 s", 4),
        ("Discharge at 1 A until 0.182 Ah", 5),
        ("Discharge at 1 A until 0.182 Ah", 6),
        ("Rest for 240 s", 6),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- Rest for {lenght}", "nothing is called 'lenght'"),
        ("- Rest for {__import__('os')}", "not understood"),
        ("- Check discharged > 2", "different units"),
        ("- Check discharged", "not a condition"),
        ("- Keep 1 as capacity", "has a meaning already"),
        ("- Discharge at {capacity} for 1 s", "not understood here"),
        ("- include: s.yaml", "include itself"),
        ("- include: capacty", "Did you mean 'capacity'"),
        ("- {include: capacity, with: {rat: 1C}}", "Did you mean 'rate'"),
        ("- {every: 2, steps: [Rest for 1 s]}", "inside one"),
        ("- {repeat: 2.5, steps: [Rest for 1 s]}", "whole number"),
        ("- {repeat: 99999, steps: [Keep 1 as x]}", "round and round"),
        ("- Check " + "(" * 30 + "1" + ")" * 30 + " > 0", "nests at most"),
        (
            "- {for: x, in: [1,2,3,4,5,6,7,8,9], steps: [" * 1
            + "{for: x, in: [1,2,3,4,5,6,7,8,9], steps: [" * 8
            + "Rest for 1 s"
            + "]}" * 9,
            "unfolds to more",
        ),
    ],
)
def test_mistakes_name_their_line(text, message):
    with pytest.raises(InputError, match=rf"s\.yaml, line 1: .*{message}"):
        walk(text)


def test_includes_that_multiply_are_refused():
    for level in range(9):
        write(f"{level}.yaml", f"- include: {level + 1}.yaml\n" * 9)
    write("9.yaml", "- Rest for 1 s")
    with pytest.raises(InputError, match="with its includes"):
        walk("- include: 1.yaml")


@pytest.mark.parametrize("cell", built_in("cell"))
def test_every_procedure_scales_to_every_cell(cell):
    from bench.preflight import check_against_cell

    for name in built_in("schedule"):
        job = load_job(name, cell, "sim", Options())
        check_against_cell(job)
        assert job.survey.steps


def test_the_road_load_at_a_steady_speed():
    watts = battery_power(np.array([0.0, 10.0]), np.array([30.0, 30.0]))
    assert watts == pytest.approx(-(30 * (0.009 * 1800 * 9.81 + 0.6 * 0.62 * 900) / 0.88 + 400))


def test_a_speed_trace_gives_the_built_in_profile(shared):
    trace = shared / "data/drive-cycles/us06.csv"
    job = load_job(
        write("s.txt", f"Run '{trace}' at 9 W peak\nRun us06 at 9 W peak"),
        "example",
        "sim",
        Options(),
    )
    ours, shipped = ([step.profile.mean(t, t + 1) for t in range(600)] for step in job.survey.steps)
    assert ours == pytest.approx(shipped, abs=0.001)
