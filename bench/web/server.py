"""Puts the routes and the page together as one application, and serves it."""

import logging
import os
import secrets
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy.exc import DBAPIError

from bench import __version__
from bench.remote.stopping import NotConfirmedOff
from bench.web.access import SECURITY_HEADERS, Access
from bench.web.reading import reading_routes
from bench.web.starting import starting_routes
from bench.web.steering import steering_routes
from db.log.reader import RunReader
from db.log.store import Log
from profiles.errors import InputError

_STATIC = Path(__file__).with_name("static")
_LARGEST_BODY = 200_000  # bytes

_logger = logging.getLogger(__name__)


def create_app(log: RunReader, access: Access, folder: Path) -> FastAPI:
    """Makes the application.

    Args:
        log: A PC's log, or the central database, which gets no routes that change anything.
        access: Who may use it.
        folder: The only one that a submitted test may read files from.
    """
    app = FastAPI(
        title="cellbench",
        version=__version__,
        openapi_url="/api/openapi.json",
        docs_url=None,
        redoc_url=None,
    )

    @app.middleware("http")
    async def check_request(
        request: Request, call_next: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        refusal = access.refusal(request)
        if refusal is None and _is_too_large(request):
            refusal = (413, f"A request holds at most {_LARGEST_BODY:,} bytes.")
        if refusal is None:
            response = await call_next(request)
        else:
            status, reason = refusal
            _logger.debug("Refused a %s request with %d: %s", request.method, status, reason)
            response = JSONResponse({"detail": reason}, status)
        response.headers.update(SECURITY_HEADERS)
        return response

    @app.exception_handler(InputError)
    def bad_input(_: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 400)

    @app.exception_handler(NotConfirmedOff)
    def not_off(_: Request, error: NotConfirmedOff) -> Response:
        return JSONResponse({"detail": str(error)}, 409)

    @app.exception_handler(DBAPIError)
    def log_trouble(_: Request, error: DBAPIError) -> Response:
        cause = str(error.orig).partition("\n")[0]
        return JSONResponse({"detail": f"The log cannot be used ({cause})."}, 503)

    @app.get("/plotly.js", include_in_schema=False)
    def plotly() -> Response:
        script = files("plotly") / "package_data" / "plotly.min.js"
        return FileResponse(str(script), media_type="text/javascript")

    app.include_router(reading_routes(log))
    if isinstance(log, Log):
        app.include_router(starting_routes(log, folder.resolve()))
        app.include_router(steering_routes(log))
    else:
        app.add_api_route("/api/{_:path}", _read_only, methods=["POST"], include_in_schema=False)
    app.mount("/", _PageFiles(directory=_STATIC, html=True))
    return app


def _is_too_large(request: Request) -> bool:
    length = request.headers.get("content-length", "0")
    return not length.isdecimal() or int(length) > _LARGEST_BODY


def _read_only() -> Response:
    problem = "The central database is read-only. Use the page of the PC that has the run."
    return JSONResponse({"detail": problem}, 403)


class _PageFiles(StaticFiles):
    """Serves the files of the page."""

    def file_response(
        self, full_path: str | os.PathLike[str], *arguments: Any, **more: Any
    ) -> Response:
        """Marks a script as one. Windows may call it plain text, which a browser will not run."""
        response = super().file_response(full_path, *arguments, **more)
        if Path(full_path).suffix == ".js":
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def token_for(log: RunReader) -> str:
    """Gives the token that requests need.

    A PC's is kept beside its log, so that an open page still works after a restart.
    """
    given = os.environ.get("CELLBENCH_TOKEN")
    if given:
        return given
    new_token = secrets.token_urlsafe(24)
    if not isinstance(log, Log):
        return new_token
    path = log.path.with_name(f"{log.path.name}-token")
    with suppress(OSError):  # there is one already, or the folder is read-only
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(new_token)
    with suppress(OSError, ValueError):
        kept_token = path.read_text("ascii").strip()
        if kept_token:
            return kept_token
    return new_token


def serve(
    log: RunReader, access: Access, port: int, folder: Path, announce: Callable[[str], None]
) -> None:
    """Serves until the process is interrupted. `announce` is given the link, with its token."""
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        listener = socket.create_server((access.host, port), family=family)
    except OSError as error:
        problem = f"cannot listen on {access.host}, port {port} ({error.strerror})."
        raise InputError(f"{problem} Choose another --port.") from None
    bound_port = listener.getsockname()[1]
    _logger.info("Listening on %s, port %d", access.host, bound_port)
    announce(f"http://{_host_in_link(access.host)}:{bound_port}/?token={access.token}")
    config = uvicorn.Config(
        create_app(log, access, folder),
        log_level="warning",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    uvicorn.Server(config).run([listener])


def _host_in_link(host: str) -> str:
    if host in ("0.0.0.0", "::"):
        return socket.gethostname()
    if ":" in host:
        return f"[{host}]"
    return host
