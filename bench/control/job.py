"""Everything that defines a run, read and checked from the user's files."""

from dataclasses import dataclass, replace

from db.log.records import Run, RunFile
from db.log.store import Log
from profiles.bench import Bench, Wiring, parse_bench
from profiles.cell import Cell, parse_cell
from profiles.errors import InputError, Place, quoted, suggest
from profiles.finding import find_bench, find_cell, find_schedule, profiles_beside
from profiles.schedule import Schedule, parse_schedule
from profiles.text import TextFile


@dataclass(frozen=True)
class Options:
    estimators: tuple[str, ...] = ("auto",)
    initial_soc: float | None = None
    initial_capacity: float | None = None
    channel: str | None = None
    true_soc: float | None = None
    seed: int = 0
    noise: bool = True
    speed: float | None = None  # of simulated time; None is as fast as can be
    serial: str = ""
    health: dict[str, list[float]] | None = None  # that the estimators start from


@dataclass(frozen=True)
class Job:
    schedule: Schedule
    cell: Cell
    bench: Bench
    channel: str
    options: Options
    files: dict[str, TextFile]  # by role

    @property
    def wiring(self) -> Wiring:
        return self.bench.channels[self.channel]

    @property
    def run_files(self) -> list[RunFile]:
        files = [RunFile(role, file.name, file.text) for role, file in self.files.items()]
        profiles = self.schedule.profile_files.items()
        return files + [RunFile("profile", name, file.text) for name, file in profiles]


def with_history(options: Options, cell: Cell, log: Log, simulated: bool) -> Options:
    """With the health in which the last run of the same physical cell left it."""
    last = log.last_health(options.serial) if options.serial else None
    if last is None or last.health is None:
        return options
    same_world = (last.simulated and last.kind == "run") == simulated
    if len(last.health["capacities"]) != cell.series or not same_world:
        raise InputError(
            f"the serial {quoted(options.serial)} belongs to run {last.id}, on another"
            f" {'number of cells' if same_world else 'kind of bench'}. Choose another serial."
        )
    return replace(options, health=last.health)


def load_job(schedule: str, cell: str, bench: str, options: Options) -> Job:
    files = {"schedule": find_schedule(schedule), "cell": find_cell(cell)}
    parsed_schedule = parse_schedule(files["schedule"], profiles_beside(files["schedule"]))
    parsed_cell = parse_cell(files["cell"])
    files["bench"] = find_bench(bench, parsed_cell)
    return _assemble(parsed_schedule, parsed_cell, options, files)


def stored_job(run: Run, stored: list[RunFile], bench: str | None) -> Job:
    """The job as it was started, whatever has become of its files since."""
    files = {
        # A bench given on a resume has a role that sorts after the one before it.
        file.role.split()[0]: TextFile(file.name, file.text)
        for file in sorted(stored)
        if file.role != "profile"
    }
    profiles = {
        each.name: TextFile(each.name, each.text) for each in stored if each.role == "profile"
    }
    schedule, cell = (
        parse_schedule(files["schedule"], profiles.__getitem__),
        parse_cell(files["cell"]),
    )
    if bench:
        files["bench"] = find_bench(bench, cell)
    options = Options(**run.options)
    options = replace(options, estimators=tuple(options.estimators), channel=run.channel)
    return _assemble(schedule, cell, options, files)


def without_noise(bench: Bench) -> Bench:
    return bench.model_copy(update={"simulation": bench.simulation.model_copy(update={"noise": 0})})


def _assemble(schedule: Schedule, cell: Cell, options: Options, files: dict[str, TextFile]) -> Job:
    bench, place = parse_bench(files["bench"]), Place(files["bench"].name)
    channel = options.channel or next(iter(bench.channels))
    if channel not in bench.channels:
        raise InputError(
            f"has no channel {quoted(channel)}. {suggest(channel, bench.channels)}", place
        )
    if options.channel is None and len(bench.channels) > 1:
        problem = f"has the channels {', '.join(bench.channels)}. Choose one with --channel."
        raise InputError(problem, place)
    bench = bench if options.noise else without_noise(bench)
    return Job(schedule, cell, bench, channel, options, files)
