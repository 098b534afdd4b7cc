"""The routes that change something."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, ConfigDict, Field

from bench.remote import remote_control
from bench.remote.stopping import NotConfirmedOff, switch_off_unattended
from bench.web.reading import Json, find_run
from db.log.records import LIVE, Status
from db.log.store import Log
from profiles.errors import InputError, quoted
from profiles.finding import built_in
from profiles.parsing.text import read_text

if TYPE_CHECKING:
    from bench.job.definition import Job

_Short = Annotated[str, Field(max_length=500)]
_MOST_FILES_LISTED = 500


class Submission(BaseModel):
    """`schedule` and `cell` are built-in names, or files in the server's folder."""

    model_config = ConfigDict(extra="forbid")

    schedule: _Short
    cell: _Short
    channel: _Short
    parameters: Annotated[dict[_Short, _Short], Field(max_length=100)] = {}
    serial: _Short = ""


class NoteBody(BaseModel):
    text: Annotated[str, Field(min_length=1, max_length=10_000)]


def starting_routes(log: Log, folder: Path) -> APIRouter:
    router = APIRouter(prefix="/api", tags=["Starting"])

    def job_for(wanted: Submission) -> "Job":
        from bench.job.definition import Options
        from bench.runtime import queueing

        options = Options(
            channel=wanted.channel, serial=wanted.serial, parameters=wanted.parameters
        )
        schedule, cell = (
            _within(folder, "schedule", wanted.schedule),
            _within(folder, "cell", wanted.cell),
        )
        return queueing.job_for(log, schedule, cell, options, folder)

    @router.get("/library")
    def library() -> Json:
        """The schedules and cells that can be submitted."""
        names: dict[str, list[str]] = {"schedule": [], "cell": []}
        files = [
            path
            for path in sorted(folder.glob("*"))
            if path.suffix.lower() in (".yaml", ".yml", ".txt")
        ]
        for path in files[:_MOST_FILES_LISTED]:
            with suppress(InputError):
                text = read_text(Path(_within(folder, "", path.name))).text.lower()
                if "instruments:" not in text:
                    names["cell" if "limits:" in text else "schedule"].append(path.name)
        return {f"{kind}s": [*own, *built_in(kind)] for kind, own in names.items()}

    @router.post("/check")
    def check(wanted: Submission) -> Json:
        """What `cellbench check --json` gives, with its lines of text. Nothing is queued."""
        from bench.offline.dry_run.summary import summary_of
        from bench.offline.dry_run.wording import described

        summary = summary_of(job_for(wanted))
        return summary | {"lines": described(summary)}

    @router.post("/runs", status_code=201)
    def submit(wanted: Submission, request: Request) -> Json:
        """Queues a run, as `cellbench submit` does."""
        from bench.runtime import queueing

        return queueing.submit(log, job_for(wanted), _origin(request))[0].summary()

    return router


def steering_routes(log: Log) -> APIRouter:
    router = APIRouter(prefix="/api", tags=["Steering"])

    @router.post("/runs/{run}/notes", status_code=201)
    def note(run: str, note: NoteBody) -> Json:
        """Adds a note to the run's events."""
        found = find_run(log, run)
        remote_control.add_note(log, found, note.text)
        return {"id": found.id}

    @router.post("/runs/{run}/{action}", status_code=202)
    def steer(
        run: str, action: Literal["pause", "resume", "skip", "stop"], request: Request
    ) -> Json:
        """Asks its controller. `resume` also answers a prompt, queues a tripped run again, or
        says that the cell has been changed for a queued one."""
        found, origin = find_run(log, run), _origin(request)
        if action == "stop":
            remote_control.stop(log, found, origin)
        elif action == "resume" and found.status not in LIVE:
            if not remote_control.is_in_a_served_queue(log, found):
                raise HTTPException(
                    409, f"Run {found.id} has no controller. Run 'cellbench resume {found.id}'."
                )
            remote_control.queue_again(log, found, False, False, origin)
        else:
            remote_control.ask(log, found, action, origin)
        return {"id": found.id}

    @router.post("/stop-everything", status_code=202)
    def stop_everything(request: Request) -> Json:
        """Stops every live run, empties the queue, and switches off what a crash has left on."""
        runs = [run for run in log.runs() if run.status in (*LIVE, Status.QUEUED)]
        # The live ones come first, in case the log is locked. A queued run that starts meanwhile
        # is then stopped as a live one.
        for run in sorted(runs, key=lambda run: run.status == Status.QUEUED):
            for _ in range(2):
                # One that cannot be told must not spare the rest.
                with suppress(InputError, NotConfirmedOff):
                    remote_control.stop(log, run, _origin(request))
                    break
        problems = []
        for latch in log.latches():
            run = log.run(latch.run_id)
            try:
                if log.locks.is_held(run):
                    remote_control.require_not_stuck(log, run)
                elif not latch.is_off:
                    switch_off_unattended(log, run)
            except (NotConfirmedOff, InputError) as error:
                problems.append(f"Run {run.id}: {error}")
        if problems:
            raise NotConfirmedOff(" ".join(problems))
        return {"ids": [run.id for run in runs]}

    return router


def _origin(request: Request) -> str:
    return f"the web page at {request.client.host}" if request.client else "the web page"


def _within(folder: Path, kind: str, name: str) -> str:
    if kind and name.lower() in built_in(kind) and not Path(name).exists():
        return name
    with suppress(OSError, ValueError):
        if (path := (folder / name).resolve()).is_relative_to(folder) and path.is_file():
            return str(path)
    raise InputError(
        f"{quoted(name)} is not built in, nor a file in the server's folder. Put it there."
    )
