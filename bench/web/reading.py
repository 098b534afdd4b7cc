"""The routes that read the log."""

import math
import time
from collections.abc import Iterator
from itertools import chain
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response, StreamingResponse
from numpy.typing import NDArray

from bench.monitor.state import channels_of, states_of
from bench.web import models
from bench.web.routing import Json, api_router, find_run
from db.cycles.fade import fade_series, is_cycling
from db.log.overview import Extremes, envelope
from db.log.reader import RunReader
from db.log.reading import sample_frames
from db.log.records import Run
from db.log.store import Log
from profiles.bench.file import parse_bench
from profiles.parsing.text import TextFile

Last = Annotated[int, Query(ge=1, le=1_000_000, description="At most so many, the latest")]
_DECIMALS = 6  # in a series: a microvolt or a microampere
_DIGITS = 7  # for a named measurement, which may be of any size


def reading_routes(log: RunReader) -> APIRouter:
    """Makes the routes that both a PC's log and the central database have."""
    router = api_router("Reading")
    parsed_benches: dict[str, dict[str, list[str]]] = {}  # by the file's text

    def channels_in(file: TextFile) -> dict[str, list[str]]:
        if file.text not in parsed_benches:
            bench = parse_bench(file)
            parsed_benches[file.text] = {bench.name: list(bench.channels)}
        return parsed_benches[file.text]

    @router.get("/about", response_model=models.AboutReply)
    def about() -> Json:
        """Whether this is the central database, which is read-only."""
        return {"central": not isinstance(log, Log)}

    @router.get("/runs", response_model=list[models.RunSummary])
    def runs() -> list[Json]:
        """Every run, as `cellbench runs --json` lists them."""
        return [run.summary() for run in log.runs()]

    @router.get("/channels", response_model=models.ChannelsReply)
    def channels() -> Json:
        """Each channel with its live or latest run and its queue, and whether a bench is up."""
        file = log.bench() if isinstance(log, Log) else None
        idle = channels_in(file) if file else {}
        name = next(iter(idle), None)
        return {
            "bench": {
                "name": name,
                "channels": [] if name is None else idle[name],
                "up": isinstance(log, Log) and log.locks.queue_is_served(),
            },
            "channels": channels_of(log, idle),
            "time": time.time(),
        }

    @router.get("/runs/{run}", response_model=models.RunInfo)
    def state(run: str) -> Json:
        """A run and its latest sample. `run` is a number, or `last`."""
        found = find_run(log, run)
        return states_of(log, [found])[found.id]

    @router.get("/runs/{run}/details", response_model=models.DetailsReply)
    def details(run: str, last: Last = 200) -> Json:
        """Its steps, cycles, capacity fade, events, estimators, measurements and schedule."""
        found = find_run(log, run)
        schedule = log.files(found.id, "schedule")
        cycles = log.cycles(found.id)
        return {
            "steps": [each._asdict() for each in log.steps(found.id, last)],
            "cycles": [each._asdict() for each in cycles[-last:]],
            "is_cycling": is_cycling(cycles),
            "fade": [each._asdict() for each in fade_series(cycles)],
            "events": [each._asdict() for each in log.events(found.id, last=last)],
            "estimators": [each["name"] for each in found.layout["estimators"]],
            "measurements": found.measurements,
            "schedule": {"file": schedule[0].name, "text": schedule[0].text} if schedule else None,
        }

    @router.get("/runs/{run}/series", response_model=models.SeriesReply)
    def series(
        run: str,
        start: float = -math.inf,
        stop: float = math.inf,
        points: Annotated[int, Query(ge=2, le=20_000)] = 1000,
        label: Annotated[list[str] | None, Query(description="Column labels; default all")] = None,
    ) -> Response:
        """Each column's least and greatest value in at most `points` stretches of test time."""
        found = find_run(log, run)
        with log.engine.connect() as connection:
            extremes = envelope(connection, found, start, stop, points)
        names = [name for name in extremes.low if label is None or name in label]
        columns = {name: _column(found, extremes, name) for name in names}
        # A ready response is not checked against the model, which would take as long again.
        return JSONResponse({"time": extremes.time.tolist(), "columns": columns})

    @router.get("/runs/{run}/data.csv", response_class=StreamingResponse)
    def data(run: str) -> Response:
        """All its samples, as `cellbench export` writes them."""
        found = find_run(log, run)
        frames = sample_frames(log, found)
        first = next(frames)

        def pieces() -> Iterator[str]:
            for frame in chain([first], frames):
                yield frame.write_csv(include_header=frame is first)

        return StreamingResponse(
            pieces(), media_type="text/csv", headers=_download_headers(f"run-{found.id}.bdf.csv")
        )

    @router.get("/runs/{run}/report.html", response_class=Response)
    def report(run: str) -> Response:
        """What `cellbench report` writes."""
        from bench.reports.run import run_report

        found = find_run(log, run)
        return Response(
            run_report(log, found),
            media_type="text/html",
            headers=_download_headers(f"run-{found.id}.html"),
        )

    return router


def _download_headers(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _column(run: Run, extremes: Extremes, label: str) -> Json:
    rounded = _to_digits if label in run.measurements else _to_decimals
    return {"min": rounded(extremes.low[label]), "max": rounded(extremes.high[label])}


def _to_decimals(values: NDArray[Any]) -> list[float | None]:
    """Rounds a column to decimals, and puts None for each value that JSON cannot hold."""
    rounded = np.round(values.astype(np.float64), _DECIMALS).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def _to_digits(values: NDArray[Any]) -> list[float | None]:
    """Rounds a column to significant digits, and puts None for each value that JSON cannot hold."""
    return [float(f"{x:.{_DIGITS}g}") if math.isfinite(x) else None for x in values.tolist()]
