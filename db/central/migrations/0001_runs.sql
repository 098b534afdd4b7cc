-- Tables that the log also has keep its names and columns, so that the same queries read both.

CREATE TABLE format (version integer NOT NULL);
INSERT INTO format VALUES (0);

CREATE TABLE runs (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    fork_of integer REFERENCES runs,
    local_id integer NOT NULL,
    uuid text NOT NULL,
    name text NOT NULL,
    kind text NOT NULL,
    status text NOT NULL,
    reason text NOT NULL,
    simulated boolean NOT NULL,
    cell text NOT NULL,
    bench text NOT NULL,
    channel text NOT NULL,
    started_at float8 NOT NULL,
    ended_at float8,
    version text NOT NULL,
    -- JSON is kept as text: jsonb refuses NaN and NUL.
    options text NOT NULL,
    instruments text NOT NULL,
    layout text NOT NULL,
    serial text NOT NULL,
    verdict text NOT NULL,
    health text,
    computer text NOT NULL
);
CREATE INDEX ON runs (uuid);
CREATE UNIQUE INDEX ON runs (uuid) WHERE fork_of IS NULL;

-- How far each run has been copied. Its times are by the server's clock.
CREATE TABLE progress (
    run_id integer PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    samples integer NOT NULL DEFAULT 0,
    last_event bigint NOT NULL DEFAULT 0,
    revision bigint NOT NULL DEFAULT 0,
    samples_to_come integer NOT NULL DEFAULT 0,
    home text NOT NULL DEFAULT '',  -- the log that its controller writes to
    controller_gone boolean NOT NULL DEFAULT false,
    heard_at timestamptz,
    synced_at timestamptz,
    shown text,
    shown_at timestamptz
) WITH (fillfactor = 40);

-- The packed fields of a run. `estimator` is null for those of `samples.readings`.
CREATE TABLE labels (
    run_id integer NOT NULL REFERENCES runs ON DELETE CASCADE,
    estimator integer,
    estimator_name text,
    position integer NOT NULL,
    label text NOT NULL
);
CREATE INDEX ON labels (run_id, label);

CREATE TABLE run_files (
    run_id integer REFERENCES runs ON DELETE CASCADE,
    role text COLLATE "C",
    name text COLLATE "C",
    text text NOT NULL,
    PRIMARY KEY (run_id, role, name)
);

-- The big tables have no foreign key, which would be checked row by row.
CREATE TABLE samples (
    run_id integer,
    number integer,
    time float8 NOT NULL,
    unix_time float8,
    step integer NOT NULL,
    cycle integer NOT NULL,
    current float8,
    voltage float8,
    net_charge float8 NOT NULL,
    net_energy float8 NOT NULL,
    ambient float8,
    after_gap boolean NOT NULL,
    readings bytea NOT NULL,
    PRIMARY KEY (run_id, number)
);

CREATE TABLE estimates (
    run_id integer,
    estimator integer,
    number integer,
    soc float8,
    outputs bytea NOT NULL,
    PRIMARY KEY (run_id, estimator, number)
);

CREATE TABLE overview (
    run_id integer,
    block integer,
    began float8 NOT NULL,
    ended float8 NOT NULL,
    extremes bytea NOT NULL,
    PRIMARY KEY (run_id, block)
);
CREATE INDEX ON overview (run_id, ended, began, block);

CREATE TABLE steps (
    run_id integer REFERENCES runs ON DELETE CASCADE,
    step integer,
    cycle integer NOT NULL,
    text text NOT NULL,
    started float8 NOT NULL,
    duration float8 NOT NULL,
    charge_in float8 NOT NULL,
    charge_out float8 NOT NULL,
    energy_in float8 NOT NULL,
    energy_out float8 NOT NULL,
    end_voltage float8,
    reason text NOT NULL,
    peak_temperature float8,
    pulse_resistance float8,
    pulse_power float8,
    PRIMARY KEY (run_id, step)
);

CREATE TABLE events (
    run_id integer REFERENCES runs ON DELETE CASCADE,
    id bigint,  -- as in its log
    time float8,
    unix_time float8 NOT NULL,
    level text NOT NULL,
    kind text NOT NULL,
    message text NOT NULL,
    PRIMARY KEY (run_id, id)
);
CREATE INDEX ON events (run_id, id) WHERE level = 'alarm';

-- Null for a time that no clock showed, which an imported file may hold.
CREATE FUNCTION moment(unix_time float8) RETURNS timestamptz
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN abs(unix_time) < 1e11 THEN to_timestamp(unix_time) END;

CREATE INDEX ON samples (run_id, moment(unix_time));

CREATE FUNCTION word_at(packed bytea, place integer) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN get_byte(packed, 4 * place) | (get_byte(packed, 4 * place + 1) << 8)
    | (get_byte(packed, 4 * place + 2) << 16) | (get_byte(packed, 4 * place + 3) << 24);

CREATE FUNCTION reading_at(packed bytea, place integer) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN nullif(word_at(packed, place), -2147483647 - 1) / 1e6::float8;

-- IEEE 754 single precision. NaN and the infinities are null.
CREATE FUNCTION float_of(word integer) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN word < 0 THEN -1 ELSE 1 END * CASE (word >> 23) & 255
    WHEN 255 THEN NULL
    WHEN 0 THEN (word & 8388607) * 2::float8 ^ -149
    ELSE ((word & 8388607) + 8388608) * 2::float8 ^ (((word >> 23) & 255) - 150)
END;

CREATE VIEW cycles AS SELECT
    run_id, cycle, min(started) AS started, sum(duration) AS duration,
    sum(charge_in) AS charge_in, sum(charge_out) AS charge_out,
    sum(energy_in) AS energy_in, sum(energy_out) AS energy_out,
    CASE WHEN least(sum(charge_in), sum(charge_out)) > 0.01 * sum(charge_in + charge_out)
        THEN sum(charge_out) / sum(charge_in) END AS coulombic_efficiency,
    CASE WHEN least(sum(energy_in), sum(energy_out)) > 0.01 * sum(energy_in + energy_out)
        THEN sum(energy_out) / sum(energy_in) END AS energy_efficiency,
    max(peak_temperature) AS peak_temperature
FROM steps GROUP BY run_id, cycle;

CREATE VIEW lab_runs AS SELECT
    r.id AS run_id, r.computer, r.local_id, r.bench, r.channel, r.name, r.kind, r.simulated,
    r.cell, r.serial, coalesce(known.status, r.status) AS status,
    CASE known.status
        WHEN 'incomplete' THEN format(
            '%s of %s samples have arrived', p.samples, p.samples + p.samples_to_come
        )
        WHEN 'interrupted' THEN 'its controller has gone'
        WHEN 'stale' THEN 'it was ' || r.status || coalesce(
            ' at ' || to_char(p.heard_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS')
                || ' UTC, and nothing has been heard since',
            ' when its log was copied'
        )
        ELSE r.reason
    END AS reason,
    r.verdict, moment(r.started_at) AS started, moment(r.ended_at) AS ended,
    p.samples, p.synced_at AS synced, r.fork_of
FROM runs r JOIN progress p ON p.run_id = r.id, LATERAL (SELECT CASE
    WHEN p.samples_to_come > 0 THEN 'incomplete'
    WHEN r.status NOT IN ('running', 'paused') THEN NULL
    WHEN p.controller_gone THEN 'interrupted'
    WHEN p.heard_at IS NULL OR p.heard_at < now() - interval '30 s' THEN 'stale'
END AS status) known;

CREATE VIEW lab_samples AS SELECT
    s.run_id, r.computer, r.bench, r.channel, r.cell, r.serial, r.simulated,
    s.number, moment(s.unix_time) AS time, s.time AS test_time_s, s.step, s.cycle,
    s.current AS current_a, s.voltage AS voltage_v,
    s.net_charge AS net_capacity_ah, s.net_energy AS net_energy_wh,
    reading_at(s.readings, surface.position) AS surface_degc, s.ambient AS ambient_degc,
    e.soc, s.after_gap
FROM samples s
JOIN runs r ON r.id = s.run_id
LEFT JOIN labels surface ON surface.run_id = s.run_id
    AND surface.estimator IS NULL AND surface.label = 'Surface Temperature / degC'
LEFT JOIN estimates e ON e.run_id = s.run_id AND e.estimator = 0 AND e.number = s.number;

CREATE VIEW lab_readings AS SELECT
    s.run_id, s.number, moment(s.unix_time) AS time, s.time AS test_time_s,
    l.label, reading_at(s.readings, l.position) AS value
FROM samples s JOIN labels l ON l.run_id = s.run_id AND l.estimator IS NULL;

CREATE VIEW lab_estimates AS SELECT
    s.run_id, s.number, moment(s.unix_time) AS time, s.time AS test_time_s,
    l.estimator_name AS estimator, l.label, float_of(word_at(e.outputs, l.position)) AS value
FROM samples s
JOIN labels l ON l.run_id = s.run_id
JOIN estimates e ON e.run_id = s.run_id AND e.estimator = l.estimator AND e.number = s.number;
