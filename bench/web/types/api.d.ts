// Generated from bench/web/models.py by `python -m tests.support.api_types`.

declare namespace Api {
  interface AboutReply {
    central: boolean;
  }
  interface BenchInfo {
    name: string | null;
    channels: Array<string>;
    up: boolean;
  }
  interface ChannelInfo {
    bench: string;
    channel: string;
    queued: Array<number>;
    waiting: WaitingInfo | null;
    holder: HolderInfo | null;
    computer?: string;
    run: RunInfo | null;
  }
  interface ChannelsReply {
    bench: BenchInfo;
    channels: Array<ChannelInfo>;
    time: number;
  }
  interface CheckReply {
    name: string;
    duration: number;
    steps: number;
    charge_in: number;
    charge_out: number;
    energy_in: number;
    energy_out: number;
    cell_voltage: Array<number> | null;
    current: Array<number> | null;
    temperature: Array<number> | null;
    samples: number;
    log_bytes: number;
    problems: Array<string>;
    notes: Array<string>;
    warnings: Array<string>;
    capacity: number;
    understood: Array<UnderstoodInfo>;
    lines: Array<string>;
    flagged_lines: Array<number>;
  }
  interface ColumnInfo {
    min: Array<number | null>;
    max: Array<number | null>;
  }
  interface CycleInfo {
    cycle: number;
    started: number;
    duration: number;
    charge_in: number | null;
    charge_out: number | null;
    energy_in: number | null;
    energy_out: number | null;
    coulombic_efficiency: number | null;
    energy_efficiency: number | null;
    peak_temperature: number | null;
    label: string;
    retention: number | null;
    reference_cycle: number | null;
    first_step: number;
    last_step: number;
  }
  interface DetailsReply {
    steps: Array<StepInfo>;
    cycles: Array<CycleInfo>;
    is_cycling: boolean;
    fade: Array<FadeInfo>;
    events: Array<EventInfo>;
    estimators: Array<string>;
    measurements: Array<string>;
    schedule: ScheduleInfo | null;
  }
  interface ErrorReply {
    detail: string;
  }
  interface EventInfo {
    time: number | null;
    unix_time: number;
    level: Level;
    kind: string;
    message: string;
  }
  interface FadeInfo {
    name: string;
    label: string;
    cycles: Array<number>;
    capacities: Array<number>;
  }
  interface HolderInfo {
    cell: string;
    serial: string;
  }
  interface LatchInfo {
    chamber: boolean;
    confirmed_off: boolean;
  }
  type Level = "info" | "warning" | "alarm";
  interface LibraryReply {
    schedules: Array<string>;
    cells: Array<string>;
  }
  interface LineInfo {
    file: string;
    line: number | null;
  }
  interface LiveInfo {
    saved_at: number;
    time?: number | null;
    step?: number | null;
    steps?: number | null;
    cycle?: number | null;
    loop?: number | null;
    text?: string;
    current?: number | null;
    voltage?: number | null;
    temperature?: number | null;
    rated_capacity?: number | null;
    net_charge?: number | null;
    cell_voltages?: Array<number | null>;
    estimates?: Record<string, number | null>;
    measurements?: Record<string, number | null>;
    progress?: number | null;
    remaining?: number | null;
    places?: Array<LineInfo>;
    loops?: Array<LoopInfo>;
    waits_for_chamber?: boolean;
    prompt?: string;
  }
  interface LoopInfo {
    file: string;
    line: number | null;
    pass: number;
  }
  interface NoteBody {
    text: string;
  }
  interface RunIdReply {
    id: number;
  }
  interface RunIdsReply {
    ids: Array<number>;
  }
  interface RunInfo {
    id: number;
    status: Status;
    reason: string;
    name: string;
    kind: string;
    simulated: boolean;
    cell: string;
    bench: string;
    channel: string;
    verdict: string;
    serial: string;
    started_at: number;
    ended_at: number | null;
    version: string;
    instruments: Record<string, string>;
    computer: string;
    local_id?: number | null;
    fork_of?: number | null;
    now: LiveInfo | null;
    age: number | null;
    stale: boolean;
    alarms: Array<EventInfo>;
    latch: LatchInfo | null;
    prompt: string;
    waits_for_cell: boolean;
  }
  interface RunSummary {
    id: number;
    status: Status;
    reason: string;
    name: string;
    kind: string;
    simulated: boolean;
    cell: string;
    bench: string;
    channel: string;
    verdict: string;
    serial: string;
    started_at: number;
    ended_at: number | null;
    version: string;
    instruments: Record<string, string>;
    computer: string;
    local_id?: number | null;
    fork_of?: number | null;
  }
  interface ScheduleInfo {
    file: string;
    text: string;
  }
  interface SeriesReply {
    time: Array<number>;
    columns: Record<string, ColumnInfo>;
  }
  type Status = "queued" | "running" | "paused" | "completed" | "stopped" | "interrupted" | "tripped" | "failed" | "stale" | "incomplete";
  interface StepInfo {
    step: number;
    cycle: number;
    text: string;
    started: number;
    duration: number;
    charge_in: number;
    charge_out: number;
    energy_in: number;
    energy_out: number;
    end_voltage: number | null;
    reason: string;
    peak_temperature: number | null;
    pulse_resistance: number | null;
    pulse_power: number | null;
    end_current: number | null;
    label: string;
    is_rest: boolean;
    loop: number | null;
  }
  interface Submission {
    schedule: string;
    cell: string;
    channel: string;
    parameters?: Record<string, string>;
    serial?: string;
  }
  interface UnderstoodInfo {
    file: string;
    line: number | null;
    text: string;
    meaning: string | null;
    times: number;
    duration: number | null;
    durations: Array<number> | null;
    charge_in: number | null;
    charge_out: number | null;
    reason: string | null;
  }
  interface WaitingInfo {
    id: number;
    reason: string;
    for_a_cell: boolean;
  }
}
