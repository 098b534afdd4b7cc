"""The command that serves simulated instruments."""

from typing import Annotated

import typer

from bench.cli import options as opt
from bench.cli import say


def sim(
    bench: Annotated[
        str, typer.Argument(metavar="BENCH", help="A bench file, 'sim' or 'sim-pair'.")
    ],
    cell: opt.CellName,
    out: opt.Output,
    true_soc: opt.TrueSoc = None,
    seed: opt.Seed = 0,
    no_noise: opt.NoNoise = False,
) -> None:
    """Serve simulated instruments, and write their bench file."""
    from bench.offline.simulation import serve_bench

    def announce(addresses: dict[str, str]) -> None:
        say("\n".join(f"{name}: {address}" for name, address in addresses.items()))
        say(f"Serving until Ctrl-C. Use --bench {out}")

    serve_bench(bench, cell, out, true_soc, seed, not no_noise, announce)
