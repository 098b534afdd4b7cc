"""The command that serves the web page."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli import options as opt
from bench.cli import say
from profiles.errors import InputError, Place

DEFAULT_PORT = 8642
Port = Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free one.")]


def serve(
    port: Port = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="0.0.0.0 lets other machines in.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name for this machine.")
    ] = None,
    folder: Annotated[
        Path, typer.Option(metavar="DIR", help="The only one that submissions read from.")
    ] = Path(),
    db: opt.Source = opt.DEFAULT_SOURCE,
) -> None:
    """Serve the web page and its JSON API."""
    from bench.system import platform
    from bench.web import server
    from bench.web.access import Access
    from db.opening import open_for_reading

    if not folder.is_dir():
        raise InputError("is not a folder. Name one with --folder.", Place(str(folder)))
    platform.give_way()
    with open_for_reading(db, create=True) as log:
        access = Access(host, server.token_for(log), tuple(allow_host or ()))
        server.serve(log, access, port, folder, lambda link: say(f"Serving until Ctrl-C: {link}"))
