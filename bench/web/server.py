"""The application, and serving it."""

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
from bench.web.steering import starting_routes, steering_routes
from db.log.reader import Reader
from db.log.store import Log
from profiles.errors import InputError

_STATIC = Path(__file__).with_name("static")
_LARGEST_BODY = 200_000


def create_app(log: Reader, access: Access, folder: Path) -> FastAPI:
    app = FastAPI(
        title="cellbench",
        version=__version__,
        openapi_url="/api/openapi.json",
        docs_url=None,
        redoc_url=None,
    )

    @app.middleware("http")
    async def guard(
        request: Request, call_next: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        refusal, length = access.refusal(request), request.headers.get("content-length", "0")
        if not refusal and (not length.isdecimal() or int(length) > _LARGEST_BODY):
            refusal = 413, f"A request holds at most {_LARGEST_BODY:,} bytes."
        response = (
            JSONResponse({"detail": refusal[1]}, refusal[0])
            if refusal
            else await call_next(request)
        )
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
        return FileResponse(
            str(files("plotly") / "package_data" / "plotly.min.js"), media_type="text/javascript"
        )

    app.include_router(reading_routes(log))
    if isinstance(log, Log):
        app.include_router(starting_routes(log, folder.resolve()))
        app.include_router(steering_routes(log))
    else:
        app.add_api_route("/api/{_:path}", _read_only, methods=["POST"], include_in_schema=False)
    app.mount("/", _Page(directory=_STATIC, html=True))
    return app


def _read_only() -> Response:
    problem = "The central database is read-only. Use the page of the PC that has the run."
    return JSONResponse({"detail": problem}, 403)


class _Page(StaticFiles):
    def file_response(
        self, full_path: str | os.PathLike[str], *arguments: Any, **more: Any
    ) -> Response:
        """Windows may have .js registered as plain text, which a browser will not run."""
        response = super().file_response(full_path, *arguments, **more)
        if Path(full_path).suffix == ".js":
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def token_for(log: Reader) -> str:
    """It is kept beside the log, so that an open page still works after a restart."""
    if given := os.environ.get("CELLBENCH_TOKEN"):
        return given
    token = secrets.token_urlsafe(24)
    if not isinstance(log, Log):
        return token
    path = log.path.with_name(f"{log.path.name}-token")
    with (
        suppress(OSError),
        os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file,
    ):
        file.write(token)
    with suppress(OSError, ValueError):
        return path.read_text("ascii").strip() or token
    return token


def serve(
    log: Reader, access: Access, port: int, folder: Path, announce: Callable[[str], None]
) -> None:
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        listener = socket.create_server((access.host, port), family=family)
    except OSError as error:
        problem = f"cannot listen on {access.host}, port {port} ({error.strerror})."
        raise InputError(f"{problem} Choose another --port.") from None
    host = socket.gethostname() if access.host in ("0.0.0.0", "::") else access.host
    host = f"[{host}]" if ":" in host else host
    announce(f"http://{host}:{listener.getsockname()[1]}/?token={access.token}")
    config = uvicorn.Config(
        create_app(log, access, folder),
        log_level="warning",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    uvicorn.Server(config).run([listener])
