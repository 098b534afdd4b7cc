"""Which of a log's latches concern a bench, even where they were set under another bench file."""

from bench.latches.rules import world_of
from db.log.records import Latch, World
from db.log.store import Log
from profiles.bench.file import POWER_ROLES, Bench, Wiring, parse_bench
from profiles.parsing.text import TextFile


def latches_of(log: Log, bench: Bench) -> list[Latch]:
    """Gives a bench's latches, with channels and chambers by the names that it gives them."""
    world = world_of(bench)
    found = []
    for latch in log.latches():
        if latch.bench == bench.name and latch.world == world:
            found.append(latch)
            continue
        # Simulators inside a program are shared with no other bench.
        if not latch.instruments or World.IN_PROCESS in (latch.world, world):
            continue
        theirs = parse_bench(last_bench_file(log, latch.run_id))
        shared = _by_its_addresses(latch, theirs, bench)
        if shared:
            found.append(shared)
    return found


def last_bench_file(log: Log, run_id: int) -> TextFile:
    """Gives the bench file that a run was last started or resumed with."""
    # A bench given on a resume has a role that sorts after the one before it.
    file = max(each for each in log.files(run_id) if each.role.startswith("bench"))
    return TextFile(file.name, file.text)


def _by_its_addresses(latch: Latch, theirs: Bench, ours: Bench) -> Latch | None:
    """Gives another bench's latch under our names, if it is on one of our outputs or chambers.

    A copy of a bench file has another name, and two benches may share one chamber.
    """
    latched = theirs.channels[latch.channel]
    for channel, wiring in ours.channels.items():
        if _outputs(ours, wiring) & _outputs(theirs, latched):
            return latch._replace(channel=channel, chamber=wiring.chamber or "")
    if latch.holds_the_chamber and latched.chamber:
        address = theirs.instruments[latched.chamber].address
        for name, entry in ours.instruments.items():
            if entry.address == address:
                return latch._replace(channel=f"{latch.bench}/{latch.channel}", chamber=name)
    return None


def _outputs(bench: Bench, wiring: Wiring) -> set[tuple[str, int]]:
    """Gives the address and the number of each output that a channel uses."""
    outputs = set()
    for role, name in wiring.roles.items():
        if role in POWER_ROLES:
            entry = bench.instruments[name]
            outputs.add((entry.address, entry.output))
    return outputs
