-- Named measurements on samples. The field is null in a run that has none.

ALTER TABLE samples ADD COLUMN measurements bytea;

-- What each place in `samples.measurements` holds.
CREATE TABLE measurement_labels (
    run_id integer REFERENCES runs ON DELETE CASCADE,
    position integer,
    label text NOT NULL,
    PRIMARY KEY (run_id, position)
);

-- IEEE 754 double precision, from its two halves. NaN and the infinities are null.
CREATE FUNCTION double_of(high integer, low integer) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN high < 0 THEN -1 ELSE 1 END
    * (
        CASE (high >> 20) & 2047 WHEN 2047 THEN NULL WHEN 0 THEN 0 ELSE 1 END
        + (((high & 1048575)::bigint << 32) | (low::bigint & 4294967295)) / 2::float8 ^ 52
    )
    * 2::float8 ^ (least(greatest((high >> 20) & 2047, 1), 2046) - 1023);

CREATE VIEW lab_measurements AS SELECT
    s.run_id, s.number, moment(s.unix_time) AS time, s.time AS test_time_s, l.label,
    double_of(
        word_at(s.measurements, 2 * l.position + 1), word_at(s.measurements, 2 * l.position)
    ) AS value
FROM samples s JOIN measurement_labels l ON l.run_id = s.run_id;
