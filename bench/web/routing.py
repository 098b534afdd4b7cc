"""What the modules of routes share."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.routing import APIRoute

from bench.web.models import ErrorReply
from db.log.reader import NoSuchRun, RunReader
from db.log.records import Run

Json = dict[str, Any]  # a reply, which the route's `response_model` then checks


class _SparseRoute(APIRoute):
    """A route whose reply leaves an absent key out, and does not fill in its default."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options["response_model_exclude_unset"] = True
        super().__init__(*arguments, **options)


def api_router(tag: str) -> APIRouter:
    """Makes a router whose replies are `bench.web.models`. `tag` names it in the schema."""
    return APIRouter(
        prefix="/api",
        tags=[tag],
        route_class=_SparseRoute,
        responses={400: {"model": ErrorReply, "description": "The request cannot be met."}},
    )


def find_run(log: RunReader, run: str) -> Run:
    """Gives the run that a path names by its number or as `last`, or else answers with 404."""
    try:
        return log.run(run)
    except NoSuchRun:
        raise HTTPException(404, "There is no such run.") from None


def origin_of(request: Request) -> str:
    """Says where a request came from, for the run's events."""
    if request.client is None:
        return "the web page"
    return f"the web page at {request.client.host}"
