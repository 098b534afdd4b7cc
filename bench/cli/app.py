"""Puts the commands together as one program."""

import logging
import platform
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bench import __version__
from bench.cli import VERBOSE_FLAGS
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
_VERBOSE_KEY = "cellbench.verbose"  # in the `meta` that all contexts share

_logger = logging.getLogger(__name__)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _note_verbose(ctx: typer.Context, wanted: bool) -> None:
    if wanted:
        ctx.meta[_VERBOSE_KEY] = True


_Verbose = Annotated[
    bool,
    typer.Option(
        *VERBOSE_FLAGS,
        help="Say on standard error what is being done.",
        callback=_note_verbose,
        expose_value=False,
    ),
]


@cache
def _shared_options() -> list[Any]:
    """Gives the options that every command takes. typer makes options only for a command."""

    def template(verbose: _Verbose = False) -> None: ...

    program = typer.Typer(add_completion=False)
    program.command()(template)
    return list(typer.main.get_command(program).params)


class _Command(TyperCommand):
    """What every command does besides its own work."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.params += _shared_options()

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Says what to give for an option that is missing."""
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            if not error.message:
                error.message = getattr(error.param, "help", None) or ""
            raise

    def invoke(self, ctx: Any) -> Any:
        """Turns logging on if that is asked for, and keeps outputs off the log's own files."""
        if ctx.meta.get(_VERBOSE_KEY):
            from bench.cli.output.verbose import showing_logging

            ctx.with_resource(showing_logging())
            python = f"Python {platform.python_version()} on {platform.system()}"
            _logger.info("Running '%s' of cellbench %s, with %s", self.name, __version__, python)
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
    verbose: _Verbose = False,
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
