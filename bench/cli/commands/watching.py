"""The command that shows benches live in a terminal."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli import options as opt
from bench.cli.output.text import printable, table
from profiles.errors import InputError

if TYPE_CHECKING:
    from profiles.bench.notifying import Mqtt

_NOTHING = "No channels yet."
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>.+)\]|(?P<name>[^:]+))(?::(?P<port>[0-9]{1,5}))?")
_NUMBER_COLUMNS = range(3, 8)


def watch(
    db: opt.Database = opt.DEFAULT_DB,
    broker: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="An MQTT broker, in place of the log.")
    ] = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="[default: cellbench]")
    ] = None,
    username_env: Annotated[
        str | None, typer.Option(metavar="VARIABLE", help="That holds the broker's user name.")
    ] = None,
    password_env: Annotated[
        str | None, typer.Option(metavar="VARIABLE", help="That holds the password.")
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Encrypt, trusting the system's CAs.")] = False,
    ca_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Encrypt, trusting this CA.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Show the channels once, and end.")] = False,
) -> None:
    """Show benches live, from the log or from an MQTT broker."""
    import asyncio

    from bench.cli.output.watched import BrokerWatch, watch_log
    from bench.monitor.broker import Broker
    from db.log.store import Log

    broker_options: dict[str, object] = {
        "prefix": prefix,
        "username_env": username_env,
        "password_env": password_env,
        "tls": True if tls else None,
        "ca_file": ca_file,
    }
    if broker is None:
        for key, value in broker_options.items():
            if value:
                raise InputError(f"{_flag_for(key)} is for a broker. Add --broker.")
        with Log(db) as log, _display() as show:
            watch_log(log, show, once)
        return
    if db != opt.DEFAULT_DB:
        raise InputError("watch follows a log or a broker. Remove --db or --broker.")
    source = Broker(_settings(broker, broker_options))
    # aiomqtt cannot use the loop that Windows has by default.
    with _display() as show, asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(BrokerWatch(source).watch(show, once))


def _flag_for(key: str) -> str:
    """Gives the option that stands for a key of a bench file's `mqtt` section."""
    if key in ("host", "port"):
        return "--broker"
    return f"--{key.replace('_', '-')}"


def _settings(address: str, options: dict[str, object]) -> "Mqtt":
    """Checks the options as a bench file's `mqtt` section, and words a mistake for the options."""
    from pydantic import ValidationError

    from profiles.bench.notifying import Mqtt

    match = _ADDRESS.fullmatch(address)
    if not match:
        raise InputError("--broker takes HOST[:PORT], such as broker.example:1883.")
    host = match["ipv6"] or match["name"]
    try:
        return Mqtt.model_validate(options | {"host": host, "port": match["port"]})
    except ValidationError as errors:
        error = errors.errors()[0]
    key = str(error["loc"][0]) if error["loc"] else "password_env"
    problem = error.get("ctx", {}).get("error", "a port is from 1 to 65535.")
    raise InputError(f"{_flag_for(key)}: {problem}".replace("'username_env'", "--username-env"))


@contextmanager
def _display() -> Iterator[Callable[[list[tuple[str, ...]]], None]]:
    """Gives a function that shows rows: in a table, or for a pipe as a line for each change."""
    if not sys.stdout.isatty():
        printed: set[str] = set()

        def print_changes(rows: list[tuple[str, ...]]) -> None:
            nonlocal printed
            lines = [printable("  ".join(row)).rstrip() for row in rows]
            if not lines:
                lines = [_NOTHING]
            for line in lines:
                if line not in printed:
                    print(line, flush=True)  # not `say`: a closed pipe should end the watch
            printed = set(lines)

        yield print_changes
        return

    from rich.live import Live
    from rich.text import Text

    from bench.cli.output.watched import HEADER

    def redraw(rows: list[tuple[str, ...]]) -> None:
        lines = table(HEADER, rows, right=_NUMBER_COLUMNS) if rows else _NOTHING
        text = Text(lines, no_wrap=True, overflow="ellipsis")
        text.highlight_regex(r"\b(STALE|OFFLINE|tripped|failed|interrupted)\b", "bold red")
        live.update(text, refresh=True)

    # What goes to a standard error that is not this terminal must stay there.
    with Live(auto_refresh=False, redirect_stderr=sys.stderr.isatty()) as live:
        yield redraw
