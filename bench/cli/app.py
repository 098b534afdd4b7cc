"""Lists the commands."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bench import __version__
from bench.cli import (
    checking,
    commissioning,
    copying,
    data,
    demo,
    doctoring,
    estimating,
    exchanging,
    identifying,
    queueing,
    reporting,
    running,
    serving,
    simulating,
    steering,
    watching,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Says what to give for an option that is missing."""
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            error.message = error.message or getattr(error.param, "help", None) or ""
            raise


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
    data.runs,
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
