-- Cycles as a charge and a discharge. Their rows are worked out once the format is up to date.
-- The views are replaced and not dropped, so that rights to them and views on them are kept.

ALTER TABLE steps
    ADD COLUMN end_current float8,
    ADD COLUMN label text NOT NULL DEFAULT '',
    ADD COLUMN is_rest boolean NOT NULL DEFAULT false;

-- Until now every step began with its verb.
UPDATE steps SET is_rest = true WHERE text ~* '^(rest|soak|set|prompt) ';

CREATE TABLE cycle_rows (
    run_id integer REFERENCES runs ON DELETE CASCADE,
    cycle integer NOT NULL,
    started float8 NOT NULL,
    duration float8 NOT NULL,
    charge_in float8,
    charge_out float8,
    energy_in float8,
    energy_out float8,
    coulombic_efficiency float8,
    energy_efficiency float8,
    peak_temperature float8,
    label text NOT NULL,
    retention float8,
    reference_cycle integer,
    first_step integer,
    last_step integer NOT NULL,
    PRIMARY KEY (run_id, first_step)
);

CREATE OR REPLACE VIEW cycles AS SELECT * FROM cycle_rows;

-- `samples.cycle` is a run's loop count, or a recording's own number.
CREATE OR REPLACE VIEW lab_samples AS SELECT
    s.run_id, r.computer, r.bench, r.channel, r.cell, r.serial, r.simulated,
    s.number, moment(s.unix_time) AS time, s.time AS test_time_s, s.step,
    CASE WHEN r.kind != 'run' AND EXISTS (SELECT FROM steps WHERE run_id = r.id AND cycle != 1)
        THEN s.cycle
        ELSE coalesce(
            (
                SELECT cycle FROM cycle_rows WHERE run_id = s.run_id AND first_step <= s.step
                ORDER BY first_step DESC LIMIT 1
            ),
            (SELECT 0 FROM cycle_rows WHERE run_id = s.run_id LIMIT 1),
            1
        )
    END AS cycle,
    s.current AS current_a, s.voltage AS voltage_v,
    s.net_charge AS net_capacity_ah, s.net_energy AS net_energy_wh,
    reading_at(s.readings, surface.position) AS surface_degc, s.ambient AS ambient_degc,
    e.soc, s.after_gap,
    CASE WHEN r.kind = 'run' THEN s.cycle END AS loop
FROM samples s
JOIN runs r ON r.id = s.run_id
LEFT JOIN labels surface ON surface.run_id = s.run_id
    AND surface.estimator IS NULL AND surface.label = 'Surface Temperature / degC'
LEFT JOIN estimates e ON e.run_id = s.run_id AND e.estimator = 0 AND e.number = s.number;
