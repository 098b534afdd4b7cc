"""The routes that check a test and queue it."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from fastapi import APIRouter, Request

from bench.web import models
from bench.web.routing import Json, api_router, origin_of
from db.log.store import Log
from profiles.errors import InputError, quoted
from profiles.finding import built_in
from profiles.parsing.text import read_text

if TYPE_CHECKING:
    from bench.job.definition import Job

_MOST_FILES_LISTED = 500
_SUFFIXES = (".yaml", ".yml", ".txt")


def starting_routes(log: Log, folder: Path) -> APIRouter:
    """Makes the routes. `folder` is the only one that they read files from."""
    router = api_router("Starting")

    def job_for(wanted: models.Submission) -> "Job":
        from bench.job.definition import Options
        from bench.runtime import queueing

        options = Options(
            channel=wanted.channel, serial=wanted.serial, parameters=wanted.parameters
        )
        schedule = _built_in_or_file(folder, "schedule", wanted.schedule)
        cell = _built_in_or_file(folder, "cell", wanted.cell)
        return queueing.job_for(log, schedule, cell, options, folder)

    @router.get("/library", response_model=models.LibraryReply)
    def library() -> Json:
        """The schedules and cells that can be submitted."""
        schedules, cells = _schedules_and_cells_in(folder)
        return {
            "schedules": [*schedules, *built_in("schedule")],
            "cells": [*cells, *built_in("cell")],
        }

    @router.post("/check", response_model=models.CheckReply)
    def check(wanted: models.Submission) -> Json:
        """What `cellbench check --json` gives, with its lines of text. Nothing is queued."""
        from bench.offline.dry_run.summary import summary_of
        from bench.offline.dry_run.wording import described

        summary = summary_of(job_for(wanted))
        lines = described(summary)
        concerns = (*summary["problems"], *summary["warnings"])
        flagged = [index for index, line in enumerate(lines) if line.endswith(concerns)]
        return {**summary, "lines": lines, "flagged_lines": flagged}

    @router.post("/runs", status_code=201, response_model=models.RunSummary)
    def submit(wanted: models.Submission, request: Request) -> Json:
        """Queues a run, as `cellbench submit` does."""
        from bench.runtime import queueing

        run, _ = queueing.submit(log, job_for(wanted), origin_of(request))
        return run.summary()

    return router


def _schedules_and_cells_in(folder: Path) -> tuple[list[str], list[str]]:
    """Sorts a folder's files by the keys that they hold. Bench files are left out."""
    schedules = []
    cells = []
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in _SUFFIXES]
    for path in paths[:_MOST_FILES_LISTED]:
        try:
            text = read_text(_file_within(folder, path.name)).text.lower()
        except InputError:
            continue
        if "instruments:" in text:
            continue
        if "limits:" in text:
            cells.append(path.name)
        else:
            schedules.append(path.name)
    return schedules, cells


def _built_in_or_file(folder: Path, kind: str, name: str) -> str:
    """Gives a built-in name as it is, and otherwise the path of a file in the folder."""
    if name.lower() in built_in(kind) and not Path(name).exists():
        return name
    return str(_file_within(folder, name))


def _file_within(folder: Path, name: str) -> Path:
    """Gives a file's path. Raises InputError if it is not there, or leads out of the folder."""
    with suppress(OSError, ValueError):
        path = (folder / name).resolve()
        if path.is_relative_to(folder) and path.is_file():
            return path
    raise InputError(
        f"{quoted(name)} is not built in, nor a file in the server's folder. Put it there."
    )
