"""How steps are sorted into cycles, and what is said of each. The cell is rated at 2 Ah."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import create_engine

import bench
from db.central import versions
from db.cycles.finding import finder_for
from db.log.connection import migrate
from db.log.records import Batch, StepRow
from db.log.store import Log
from profiles.finding import find_cell
from profiles.schedule.cycle_rule import CycleRule
from tests.support import write
from tests.support.logs import add_run, assert_all_copied, sync
from tests.support.postgres import sql
from tests.support.processes import cellbench

DB = Path("cellbench.db")


def moved(ah, amperes=2.0, volts=3.6, reason="time", last_amperes=None, label="", loop=1):
    """A step, but for its number. Its energy is at 4 V in and 3 V out."""
    charge_in = max(ah, 0)
    charge_out = max(-ah, 0)
    return StepRow(
        step=0,
        cycle=loop,
        text=f"at {amperes} A until {reason}",
        started=0,
        duration=3600 * abs(ah) / amperes,
        charge_in=charge_in,
        charge_out=charge_out,
        energy_in=4 * charge_in,
        energy_out=3 * charge_out,
        end_voltage=volts,
        reason=reason,
        peak_temperature=25,
        pulse_resistance=None,
        pulse_power=None,
        end_current=last_amperes or amperes,
        label=label,
    )


def charge(ah, **more):
    return moved(ah, **{"volts": 4.2, "reason": "reached C/20", "last_amperes": 0.1} | more)


def discharge(ah, **more):
    return moved(-ah, **{"volts": 3.0, "reason": "reached 3 V"} | more)


# Its meter is 6 mA out.
REST = moved(-0.001, amperes=0.006)._replace(text="Rest for 10 min", is_rest=True)


def numbered(steps):
    return [step._replace(step=number) for number, step in enumerate(steps, start=1)]


def table(*steps, rule=CycleRule.AS_IT_BEGINS):
    return finder_for(rule, 2.0, is_a_recording=False).cycles(numbered(steps))


def column(cycles, name):
    values = [getattr(each, name) for each in cycles]
    return [round(value, 6) if isinstance(value, float) else value for value in values]


def test_efficiency_and_retention_of_a_fading_cell():
    steps = [charge(1), REST, discharge(2), REST, charge(2), discharge(1.9), charge(1.9)]
    cycles = table(*steps, discharge(1.52), charge(1.6))
    assert column(cycles, "charge_out") == [2, 1.9, 1.52, None]
    assert column(cycles, "coulombic_efficiency") == [None, 0.95, 0.8, None]
    assert column(cycles, "energy_efficiency") == [None, 0.7125, 0.6, None]
    assert column(cycles, "retention") == [1, 0.95, 0.76, None]
    assert column(cycles, "first_step") == [1, 5, 7, 9]


def test_a_discharge_from_an_unknown_state_is_no_reference():
    cycles = table(discharge(1), charge(2), discharge(2), charge(2), discharge(1.8))
    assert column(cycles, "coulombic_efficiency") == [None, 1, None]
    assert column(cycles, "retention") == [None, 1, 0.9]


def test_what_comes_before_the_first_cycle_only_prepares_it():
    steps = (discharge(1), charge(2), discharge(1.9))
    (cycle,) = table(*steps, rule=CycleRule.CHARGE_FIRST)
    assert (cycle.cycle, cycle.first_step, cycle.coulombic_efficiency) == (1, 2, 0.95)


def test_pulses_and_braking_belong_to_their_half():
    pulses = [moved(-0.05, amperes=10), REST, moved(0.03, amperes=10)] * 3
    (cycle,) = table(charge(2), *pulses, moved(-0.9), moved(0.06), discharge(1.1))
    assert (cycle.charge_in, cycle.charge_out) == pytest.approx((2, 2))
    assert table(*pulses) == []


def test_a_small_charge_for_storage_takes_nothing_from_the_capacity():
    (cycle,) = table(charge(2), discharge(2), moved(0.06))
    assert (cycle.charge_out, cycle.last_step) == (2, 3)


def test_shallow_cycles_are_cycles_but_measure_no_capacity():
    cycles = table(*[moved(-0.05, amperes=1), moved(0.05, amperes=1)] * 3)
    assert column(cycles, "coulombic_efficiency") == [1, 1, 1]
    assert column(cycles, "retention") == [None] * 3


@pytest.mark.parametrize(
    "last",
    [
        discharge(1.7, amperes=6),
        discharge(1.7, volts=3.3, reason="reached 3.3 V"),
        discharge(1.7, reason="skipped"),
        discharge(1.7, reason="tripped"),
        discharge(1.7, reason=""),
        discharge(1.7, reason="time"),
        discharge(1.7, reason="reached 1.7 Ah"),
        discharge(1.7, reason="reached t > 51 min"),
        discharge(1.7, reason="reached state of charge is 0.15"),
    ],
)
def test_a_discharge_that_ends_elsewhere_has_no_efficiency_and_shows_no_fade(last):
    cycle = table(charge(1), discharge(2), charge(2), last)[-1]
    assert (cycle.charge_out, cycle.coulombic_efficiency, cycle.retention) == (1.7, None, None)


def test_timed_discharges_of_two_lengths_on_a_plateau_have_no_efficiency():
    cycles = table(charge(1), moved(-1), charge(1), moved(-1), charge(1), moved(-1.3))
    assert column(cycles, "coulombic_efficiency") == [None, 1, None]


def test_a_hold_that_ends_on_time_is_a_full_charge():
    held = charge(2, reason="time")
    assert column(table(held, discharge(2), held, discharge(1.9)), "retention") == [1, 0.95]


def test_labels_temperatures_and_tops_each_make_a_series():
    warm = REST._replace(text="Set chamber to 45 degC", reason="chamber at temperature")
    usual = (charge(2), discharge(2))
    labelled = (charge(2), discharge(1.9, label="check-up"))
    lower = (charge(2, volts=4.1), discharge(1.8))
    cycles = table(*usual, *labelled, *lower, *usual, *labelled, warm, *usual, *usual)
    assert column(cycles, "reference_cycle") == [1, 2, 3, 1, 2, 6, 6]


def test_the_passes_of_a_loop_can_be_the_cycles():
    first = (charge(1), discharge(2), charge(2))
    second = (discharge(1.9, loop=2), charge(2, loop=2))
    cycles = table(*first, *second, rule=CycleRule.LOOP)
    assert column(cycles, "charge_in") == [3, 2]
    assert column(cycles, "coulombic_efficiency") == [None, 0.95]


STEPS = st.lists(
    st.builds(moved, st.floats(-2, 2) | st.floats(-0.05, 0.05), st.sampled_from([1.0, 10.0])),
    max_size=25,
)


@given(STEPS, st.sampled_from(CycleRule))
def test_only_the_last_cycle_changes_and_no_step_is_left_out(steps, rule):
    steps = numbered(steps)
    finder = finder_for(rule, 2.0, is_a_recording=False)
    before = []
    for step in steps:
        finder.add(step)
        cycles = finder.cycles()
        assert cycles[: max(len(before) - 1, 0)] == before[:-1]
        before = cycles
    assert before == table(*steps, rule=rule)
    assert column(before, "cycle") == list(range(1, len(before) + 1))
    assert [each.last_step + 1 for each in before] == [
        *column(before, "first_step")[1:],
        *[len(steps) + 1] * bool(before),
    ]


CYCLING = numbered([charge(1), discharge(2), *[charge(2), REST, discharge(1.9)] * 5])


@pytest.mark.slow
def test_the_log_and_its_central_copy_follow_a_live_run(postgres):
    url = postgres.new_database()
    with Log(DB, create=True) as log:
        run = add_run(log)
        for count, step in enumerate(CYCLING, start=1):
            begun = step._replace(charge_in=0, charge_out=0, reason="")
            for row in (begun, step):
                log.write(run.id, Batch(steps=[row]))
                sync(DB, url)
                assert_all_copied([DB], url)
            assert log.cycles(run.id) == table(*CYCLING[:count])


def rows_of_the_first_format(simulated):
    run = (1, "u", "n", "run", "completed", "", simulated, "c", "b", "a", 0, "0", "{}", "{}")
    run += (json.dumps({"readings": [], "estimators": []}), "", "", "pc")
    names = "uuid, name, kind, status, reason, simulated, cell, bench, channel, started_at,"
    names += " version, options, instruments, layout, serial, verdict, computer"
    cell = find_cell("example").text.replace("'", "''")
    steps = ", ".join(str((1, *step[:12], 0, 0)) for step in CYCLING)
    return [
        f"INSERT INTO runs (local_id, {names}) VALUES {run}",
        f"INSERT INTO run_files VALUES (1, 'cell', 'example', '{cell}')",
        f"INSERT INTO steps VALUES {steps}",
    ]


EFFICIENCIES = [(None,), *[(0.95,)] * 5]


def test_a_log_in_the_first_format_gets_its_cycles():
    with create_engine(f"sqlite:///{DB}").begin() as connection:
        migrate(connection, "0001")
        for statement in rows_of_the_first_format(1):
            connection.exec_driver_sql(statement.replace("local_id", "id"))
        connection.exec_driver_sql("""INSERT INTO checkpoints VALUES (1, '{"cycle": 1}', '')""")
    result = bench.Result(1)
    assert result.cycles.select("coulombic_efficiency").rows() == EFFICIENCIES
    assert result.steps.select("cycle", "loop").row(-1) == (6, 1)
    with Log(DB) as log:
        assert log.shown(1) == {"cycle": 6, "loop": 1}
    with closing(sqlite3.connect(DB)) as log:
        query = "SELECT coulombic_efficiency FROM cycles ORDER BY cycle"
        assert log.execute(query).fetchall() == EFFICIENCIES


def test_a_central_database_in_the_first_format_gets_its_cycles(postgres):
    url = postgres.new_database()
    first = versions._MIGRATIONS[0].read_text()  # noqa: SLF001
    statements = ["CREATE SCHEMA cellbench", "SET search_path = cellbench", first]
    statements += ["UPDATE format SET version = 1", *rows_of_the_first_format("true")]
    statements += ["CREATE VIEW public.theirs AS SELECT * FROM cycles"]
    statements += ["INSERT INTO samples VALUES (1, 0, 0, 0, 6, 1, 0, 0, 0, 0, 0, false, '')"]
    statements += ["""INSERT INTO progress (run_id, shown) VALUES (1, '{"cycle": 1}')"""]
    sql(url, ";\n".join(statements))
    with Log(DB, create=True):
        sync(DB, url)
    assert sql(url, "SELECT coulombic_efficiency FROM public.theirs ORDER BY cycle") == EFFICIENCIES
    assert sql(url, "SELECT cycle, loop FROM cellbench.lab_samples") == [(3, 1)]
    assert sql(url, "SELECT shown FROM cellbench.progress") == [('{"cycle": 6, "loop": 1}',)]


def recording(with_numbers):
    """Three cycles of 1 Ah in and 0.9 Ah out, which their cycler numbers from 7."""
    header = "Test Time / s,Current / A,Voltage / V,Step Count / 1"
    lines = [header + (",Cycle Count / 1" if with_numbers else "")]
    for half in range(6):
        for row in range(1, 61):
            current, volts = (-0.9, 4.2 - row / 50) if half % 2 else (1, 3 + row / 50)
            fields = [3600 * half + 60 * row, current, volts, half]
            lines.append(",".join(map(str, [*fields, 7 + half // 2] if with_numbers else fields)))
    return write("recording.csv", "\n".join(lines))


@pytest.mark.slow
@pytest.mark.parametrize(("with_numbers", "numbers"), [(True, [7, 8, 9]), (False, [1, 2, 3])])
def test_an_import_keeps_its_cyclers_numbers_or_is_given_ours(with_numbers, numbers):
    cellbench(f"import {recording(with_numbers)}")
    result = bench.Result("last")
    assert result.cycles["cycle"].to_list() == numbers
    assert result.samples["Cycle Count / 1"].unique().sort().to_list() == numbers
    assert result.cycles["coulombic_efficiency"].to_list() == [None, *[pytest.approx(0.9)] * 2]
