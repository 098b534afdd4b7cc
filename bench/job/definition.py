"""Everything that defines a run, read and checked from the user's files."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.job.changed_files import paths_of
from bench.job.plan import Plan
from db.log.records import Run, RunFile
from db.log.store import Log
from profiles.bench.file import Bench, Wiring, parse_bench
from profiles.cell.file import Cell, parse_cell
from profiles.errors import InputError, Place, quoted, suggest
from profiles.finding import files_beside, find_bench, find_cell, find_schedule
from profiles.parsing.text import TextFile
from profiles.schedule.expressions import Value
from profiles.schedule.file import Finder, Schedule, parse_schedule
from profiles.schedule.survey import Survey, survey
from profiles.schedule.variables import first_values


@dataclass(frozen=True)
class Options:
    """What a user chooses for a run, apart from its files.

    The log stores the fields under these names.
    """

    estimators: tuple[str, ...] = ("auto",)  # steps go by the first
    initial_soc: float | None = None  # that the estimators start from
    initial_capacity: float | None = None  # likewise
    channel: str | None = None
    true_soc: float | None = None  # of a simulated cell
    seed: int = 0  # of the simulation
    noise: bool = True  # in simulated meters
    speed: float | None = None  # of simulated time; None is as fast as can be
    serial: str = ""  # of the physical cell
    health: dict[str, list[float]] | None = None  # that the estimators start from
    parameters: dict[str, str] = field(default_factory=dict)  # of the schedule, as typed
    queued: bool = False
    any_channel: bool = False  # the first will do, if none is named
    paths: dict[str, str] | None = None  # where the user's files are, to notice that they change
    wording: int = 2  # the rules that its steps are read by; runs stored under the first have none


@dataclass(frozen=True)
class Job:
    """A run before it starts: its schedule, cell, bench and options, each read and checked."""

    schedule: Schedule
    cell: Cell
    bench: Bench
    channel: str
    options: Options
    files: dict[str, TextFile]  # by role
    survey: Survey
    plan: Plan | None = None  # once a dry run has made one

    @property
    def wiring(self) -> Wiring:
        """What the bench file says of the run's channel."""
        return self.bench.channels[self.channel]

    @property
    def values(self) -> dict[str, Value]:
        """The values that the schedule's expressions begin with."""
        return first_values(self.cell)

    @property
    def run_files(self) -> list[RunFile]:
        """The copies that the log keeps, so that the run can be resumed from them alone."""
        files = [RunFile(role, file.name, file.text) for role, file in self.files.items()]
        for name, file in self.schedule.attached.items():
            files.append(RunFile("attached", name, file.text))
        if self.plan:
            files.append(RunFile("plan", "", self.plan.to_json()))
        return files


def with_history(options: Options, cell: Cell, log: Log, simulated: bool) -> Options:
    """Gives the options with the health in which the last run of the same physical cell left it.

    Raises:
        InputError: If the serial belongs to a run with another number of cells or kind of bench.
    """
    if not options.serial:
        return options
    last = log.last_health(options.serial)
    if last is None or last.health is None:
        return options
    was_simulated = last.simulated and last.kind == "run"
    difference = ""
    if was_simulated != simulated:
        difference = "kind of bench"
    elif len(last.health["capacities"]) != cell.series:
        difference = "number of cells"
    if difference:
        raise InputError(
            f"the serial {quoted(options.serial)} belongs to run {last.id}, on another"
            f" {difference}. Choose another serial."
        )
    return replace(options, health=last.health)


def load_job(
    schedule: str | TextFile,
    cell: str,
    bench: str | TextFile,
    options: Options,
    within: Path | None = None,
) -> Job:
    """Reads a job from the user's files.

    Args:
        schedule: A path, a built-in name, or the file itself.
        cell: A path or a built-in name.
        bench: A path, a built-in name, or the file itself.
        options: What else the user has chosen.
        within: A folder outside which the schedule may read nothing.

    Raises:
        InputError: If a file cannot be found, or is wrong.
    """
    file = find_schedule(schedule) if isinstance(schedule, str) else schedule
    files = {"schedule": file, "cell": find_cell(cell)}
    job = _assemble(files, bench, files_beside(file, within), options)
    paths = paths_of(job.files, job.schedule.attached)
    return replace(job, options=replace(options, paths=paths))


def stored_job(run: Run, stored: list[RunFile], bench: str | TextFile | None) -> Job:
    """Gives a job as it was started, whatever has become of its files since.

    Args:
        run: The stored run.
        stored: Its files, from the log.
        bench: Another bench to go on with, or None for the stored one.
    """
    files = {}
    for file in sorted(stored):  # a bench given on a resume sorts after the one before it
        role = file.role.split()[0]
        files[role] = TextFile(file.name, file.text)
    attached = {
        each.name: TextFile(each.name, each.text) for each in stored if each.role == "attached"
    }

    def find(kind: str, name: str) -> TextFile:
        if name not in attached:
            raise ValueError(f"{quoted(name)} was not stored with the run.")
        return attached[name]

    options = Options(**{key: value for key, value in run.options.items() if key != "resume"})
    options = replace(options, estimators=tuple(options.estimators), channel=run.channel)
    if "wording" not in run.options:
        _require_the_same_steps(run, files, find, options)
    bench_file = bench if bench else files["bench"]
    schedule_and_cell = {"schedule": files["schedule"], "cell": files["cell"]}
    job = _assemble(schedule_and_cell, bench_file, find, options)
    if bench and options.paths is not None:
        paths = {role: path for role, path in options.paths.items() if role != "bench"}
        paths |= paths_of({"bench": job.files["bench"]}, {})
        job = replace(job, options=replace(options, paths=paths))
    if "plan" in files:
        job = replace(job, plan=Plan.from_json(files["plan"].text))
    return job


def _require_the_same_steps(
    run: Run, files: dict[str, TextFile], find: Finder, options: Options
) -> None:
    """Raises InputError for a run whose steps meant something else to the release that stored it.

    An earlier release took steps that this one refuses, and ran some profiles backwards.
    """
    refusal = (
        f"run {run.id} was set up by an earlier release, and cannot go on with this one."
        f" Its data are kept. End it with 'cellbench stop {run.id}', and start a new run."
    )
    values = first_values(parse_cell(files["cell"]))
    try:
        root = parse_schedule(files["schedule"], find, options.parameters).root
        steps = survey(root, dict(values)).steps
    except InputError as error:
        raise InputError(f"{refusal}\n{error}") from None
    for step in steps:
        if step.profile and step.profile.is_turned and run.instruments:
            raise InputError(f"{refusal}\n{step.place}: {step.warnings[0]}")


def without_noise(bench: Bench) -> Bench:
    """Gives a bench whose simulated meters have no noise."""
    simulation = bench.simulation.model_copy(update={"noise": 0})
    return bench.model_copy(update={"simulation": simulation})


def _assemble(
    files: dict[str, TextFile], bench_file: str | TextFile, find: Finder, options: Options
) -> Job:
    """Parses a job's files, and chooses its channel. `files` holds the schedule and the cell."""
    schedule = parse_schedule(files["schedule"], find, options.parameters)
    cell = parse_cell(files["cell"])
    if isinstance(bench_file, str):
        bench_file = find_bench(bench_file, cell)
    bench = parse_bench(bench_file)
    channel = _chosen_channel(bench, options, Place(bench_file.name))
    if not options.noise:
        bench = without_noise(bench)
    surveyed = survey(schedule.root, dict(first_values(cell)))
    return Job(schedule, cell, bench, channel, options, files | {"bench": bench_file}, surveyed)


def _chosen_channel(bench: Bench, options: Options, place: Place) -> str:
    """Gives the channel that is named, or else the first if that will do."""
    channel = options.channel
    if channel:
        if channel not in bench.channels:
            problem = f"has no channel {quoted(channel)}. {suggest(channel, bench.channels)}"
            raise InputError(problem, place)
        return channel
    if channel is None and not options.any_channel and len(bench.channels) > 1:
        problem = f"has the channels {', '.join(bench.channels)}. Choose one with --channel."
        raise InputError(problem, place)
    return next(iter(bench.channels))
