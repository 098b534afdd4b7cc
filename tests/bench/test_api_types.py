"""The types of what crosses the web API, and the fields that spare a client reading sentences."""

import time
from dataclasses import replace
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from pydantic import BaseModel

from bench.monitor.merging import NotificationMerger
from bench.monitor.state import channels_of
from bench.web import models
from bench.web.access import Access
from bench.web.server import create_app
from db.log.records import Batch, Event
from db.log.store import Log
from tests.support import api_types, write
from tests.support.logs import add_run
from tests.support.runs import DB, simulate

TOKEN = {"Authorization": "Bearer secret"}
AT_A_PROMPT = "waiting for the operator: Close the door"


@pytest.fixture
def log():
    with Log(DB, create=True) as log:
        yield log


@pytest.fixture
def client(log):
    return TestClient(create_app(log, Access("127.0.0.1", "secret"), Path()), "http://localhost")


def check(client, step):
    wanted = {"schedule": str(write("s.txt", step)), "cell": "example", "channel": "a"}
    return client.post("/api/check", json=wanted, headers=TOKEN).json()


def undeclared_keys(value):
    if isinstance(value, BaseModel):
        return [*value.model_extra, *undeclared_keys(list(dict(value).values()))]
    if isinstance(value, dict):
        return undeclared_keys(list(value.values()))
    if isinstance(value, list):
        return [key for each in value for key in undeclared_keys(each)]
    return []


def test_the_pages_types_are_those_of_the_schema():
    fix = "Run 'python -m tests.support.api_types'."
    assert api_types.FILE.read_text("utf-8") == api_types.declarations(), fix


def test_every_json_reply_has_a_model():
    replies = {}
    for path, methods in api_types.api_schema()["paths"].items():
        for method, route in methods.items():
            success = route["responses"][min(route["responses"])]
            if "content" in success:
                replies[method, path] = success["content"]["application/json"]["schema"]
    assert len(replies) == 12
    assert all("$ref" in schema.get("items", schema) for schema in replies.values())


@pytest.mark.slow
def test_the_models_declare_every_key_that_a_run_gives(client):
    cycle = "[Discharge at 1C for 10 min, Charge at 1C for 10 min]"
    simulate(schedule=write("cycles.yaml", f"steps: [{{repeat: 3, steps: {cycle}}}]"))
    details = client.get("/api/runs/1/details").json()
    assert details["cycles"]
    channels = client.get("/api/channels").json()
    assert channels["channels"][0]["run"]["now"]["estimates"]
    replies = [
        models.DetailsReply.model_validate(details),
        models.ChannelsReply.model_validate(channels),
        models.SeriesReply.model_validate(client.get("/api/runs/1/series").json()),
        models.CheckReply.model_validate(check(client, "Rest for 1 min")),
    ]
    assert undeclared_keys(replies) == [], "Declare them in bench/web/models.py."


def test_a_live_state_passes_as_it_was_written(log, client):
    run = add_run(log)
    loops = [{"file": "s.txt", "line": 2, "pass": 3}]
    shown = {"saved_at": 5.0, "loops": loops, "from a newer controller": [1]}
    log.write(run.id, Batch(shown=shown))
    assert client.get("/api/runs/1").json()["now"] == log.shown(run.id)


@pytest.mark.parametrize(
    ("status", "reason", "shown", "prompt"),
    [
        ("paused", "in other words", {"prompt": "Close the door"}, "Close the door"),
        ("paused", "by request", {"prompt": ""}, ""),
        ("paused", AT_A_PROMPT, {}, "Close the door"),  # an older controller's
        ("paused", "by request", {}, ""),
        ("stopped", "", {"prompt": "Close the door"}, ""),
    ],
)
def test_a_run_gives_its_prompt(log, client, status, reason, shown, prompt):
    run = add_run(log, status=status, reason=reason)
    log.write(run.id, Batch(shown={"saved_at": time.time(), **shown}))
    assert client.get("/api/runs/1").json()["prompt"] == prompt


def test_mqtt_has_the_prompt_while_the_log_is_behind(log):
    run = add_run(log)
    log.write(run.id, Batch(shown={"saved_at": time.time(), "prompt": ""}))
    merger = NotificationMerger()
    paused = replace(run, status="paused", reason=AT_A_PROMPT)
    merger.add_from_controller(paused, Event(None, time.time(), "info", "standing", ""), 0.0)
    (channel,) = channels_of(log, {})
    assert merger.corrected(channel)["run"]["prompt"] == "Close the door"


def test_a_run_says_whether_it_waits_for_its_cell(log, client):
    add_run(log, status="queued", reason="waiting for the cell to be changed: put in B")
    add_run(log, status="queued", reason="waiting for 'resume 1' or 'stop 1'")
    waits = [client.get(f"/api/runs/{run}").json()["waits_for_cell"] for run in (1, 2)]
    assert waits == [True, False]


@pytest.mark.parametrize("step", ["Discharge at 4C for 2 hours", "Rest for 1 min"])
def test_a_check_flags_its_problems_and_warnings(client, step):
    reply = check(client, step)
    flagged = [reply["lines"][index] for index in reply["flagged_lines"]]
    assert flagged == [line for line in reply["lines"] if line.startswith(("PROBLEM", "WARNING"))]
    assert bool(flagged) == step.startswith("Discharge")
