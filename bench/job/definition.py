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
    parameters: dict[str, str] = field(default_factory=dict)
    queued: bool = False
    any_channel: bool = False  # the first will do, if none is named
    paths: dict[str, str] | None = None  # where the user's files are, to notice that they change
    wording: int = 2  # the rules that its steps are read by; runs stored under the first have none


@dataclass(frozen=True)
class Job:
    schedule: Schedule
    cell: Cell
    bench: Bench
    channel: str
    options: Options
    files: dict[str, TextFile]  # by role
    survey: Survey
    plan: Plan | None = None

    @property
    def wiring(self) -> Wiring:
        return self.bench.channels[self.channel]

    @property
    def values(self) -> dict[str, Value]:
        return first_values(self.cell)

    @property
    def run_files(self) -> list[RunFile]:
        files = [RunFile(role, file.name, file.text) for role, file in self.files.items()]
        files += [
            RunFile("attached", name, file.text) for name, file in self.schedule.attached.items()
        ]
        return files + ([RunFile("plan", "", self.plan.to_json())] if self.plan else [])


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


def load_job(
    schedule: str | TextFile,
    cell: str,
    bench: str | TextFile,
    options: Options,
    within: Path | None = None,
) -> Job:
    """Each is a file or a built-in name. The schedule reads nothing outside `within`."""
    file = find_schedule(schedule) if isinstance(schedule, str) else schedule
    files = {"schedule": file, "cell": find_cell(cell)}
    job = _assemble(files, bench, files_beside(file, within), options)
    paths = paths_of(job.files, job.schedule.attached)
    return replace(job, options=replace(options, paths=paths))


def stored_job(run: Run, stored: list[RunFile], bench: str | TextFile | None) -> Job:
    """The job as it was started, whatever has become of its files since."""
    # A bench given on a resume has a role that sorts after the one before it.
    files = {file.role.split()[0]: TextFile(file.name, file.text) for file in sorted(stored)}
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
    job = _assemble(
        {role: files[role] for role in ("schedule", "cell")}, bench or files["bench"], find, options
    )
    if bench and options.paths is not None:
        paths = {role: path for role, path in options.paths.items() if role != "bench"}
        paths |= paths_of({"bench": job.files["bench"]}, {})
        job = replace(job, options=replace(options, paths=paths))
    return replace(job, plan=Plan.from_json(files["plan"].text) if "plan" in files else None)


def _require_the_same_steps(
    run: Run, files: dict[str, TextFile], find: Finder, options: Options
) -> None:
    """An earlier release took steps that this one refuses, and ran some profiles backwards."""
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
    return bench.model_copy(update={"simulation": bench.simulation.model_copy(update={"noise": 0})})


def _assemble(
    files: dict[str, TextFile], bench_file: str | TextFile, find: Finder, options: Options
) -> Job:
    schedule, cell = (
        parse_schedule(files["schedule"], find, options.parameters),
        parse_cell(files["cell"]),
    )
    files["bench"] = find_bench(bench_file, cell) if isinstance(bench_file, str) else bench_file
    bench, place = parse_bench(files["bench"]), Place(files["bench"].name)
    channel = options.channel or next(iter(bench.channels))
    if channel not in bench.channels:
        raise InputError(
            f"has no channel {quoted(channel)}. {suggest(channel, bench.channels)}", place
        )
    if options.channel is None and not options.any_channel and len(bench.channels) > 1:
        problem = f"has the channels {', '.join(bench.channels)}. Choose one with --channel."
        raise InputError(problem, place)
    bench = bench if options.noise else without_noise(bench)
    return Job(
        schedule,
        cell,
        bench,
        channel,
        options,
        files,
        survey(schedule.root, dict(first_values(cell))),
    )
