"""Puts the commands together as one program."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bench import __version__
from bench.cli.commands import (
    checking,
    commissioning,
    copying,
    demo,
    doctoring,
    estimating,
    exchanging,
    identifying,
    listing,
    queueing,
    reporting,
    running,
    serving,
    simulating,
    steering,
    watching,
)
from bench.cli.options import DEFAULT_DB
from db.central.address import is_url
from db.log.file_names import refuse_own_file

_OPTIONS_THAT_WRITE = ("out", "trace", "report")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Command(TyperCommand):
    """What every command does besides its own work."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Says what to give for an option that is missing."""
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            if not error.message:
                error.message = getattr(error.param, "help", None) or ""
            raise

    def invoke(self, ctx: Any) -> Any:
        """Keeps every command's output off the log's own files."""
        log = ctx.params.get("db") or DEFAULT_DB
        for option in _OPTIONS_THAT_WRITE:
            output = ctx.params.get(option)
            if output:
                refuse_own_file(Path(output), DEFAULT_DB if is_url(log) else Path(log))
        return super().invoke(ctx)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cellbench {__version__}")
        raise typer.Exit


@app.callback()
def cellbench(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    """A battery test bench controller. Start with 'cellbench demo'."""


for command in (
    demo.demo,
    commissioning.init,
    commissioning.drivers,
    doctoring.doctor,
    running.run,
    checking.check,
    checking.show,
    queueing.up,
    queueing.submit,
    running.replay,
    steering.pause,
    steering.resume,
    steering.skip,
    steering.stop,
    identifying.identify,
    estimating.estimate,
    listing.runs,
    exchanging.import_,
    exchanging.export,
    reporting.report,
    serving.serve,
    watching.watch,
    copying.sync,
    copying.backup,
    simulating.sim,
):
    app.command(command.__name__.rstrip("_"), cls=_Command)(command)
