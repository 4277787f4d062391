-- What was measured. NaN in an array is "no data".

CREATE TABLE plants (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    settings jsonb NOT NULL DEFAULT '{}',       -- plant.toml
    timezone text,                              -- an IANA name, or an offset such as +08:00
    wall_clock_until timestamptz                -- times up to this came from files without a zone, and stand in for UTC
);

CREATE TABLE devices (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL REFERENCES plants,
    name text NOT NULL,
    last_seen timestamptz,                      -- of its newest reading
    heard_at timestamptz,                       -- when that reading arrived
    UNIQUE (plant_id, name)
) WITH (fillfactor = 50);

-- The order of the values in a row. A device gets another when its columns change.
CREATE TABLE layouts (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    device_id integer NOT NULL REFERENCES devices,
    inputs text[] NOT NULL,
    voltages integer NOT NULL,                  -- 0, 1 for a shared voltage, or one an input
    digest bytea NOT NULL,
    UNIQUE (device_id, digest)
);

CREATE TABLE readings (
    time timestamptz NOT NULL,
    layout_id integer NOT NULL,
    current real[] NOT NULL,
    voltage real[],
    PRIMARY KEY (layout_id, time)
);

CREATE TABLE weather (
    time timestamptz NOT NULL,
    plant_id integer NOT NULL,
    irradiance real,
    temperature real,
    PRIMARY KEY (plant_id, time)
);

CREATE TABLE scans (
    time timestamptz NOT NULL,
    plant_id integer NOT NULL,
    device text NOT NULL,
    input text NOT NULL,
    voltage real[] NOT NULL,                    -- empty where the edge sent key points only
    current real[] NOT NULL,
    irradiance real,
    temperature real,
    selection text NOT NULL,
    summary jsonb,
    similarity real,
    baseline_version text,
    received_at timestamptz NOT NULL DEFAULT now(),
    status text,                                -- null until it is diagnosed
    verdict jsonb,
    PRIMARY KEY (plant_id, device, input, time)
);
CREATE INDEX ON scans (plant_id, time) WHERE status IS NULL;
CREATE INDEX ON scans (plant_id, time);

-- Of two versions of a value, the larger that can be a measurement stays, whichever came first. Files follow that too.
CREATE FUNCTION merge_value(x real, y real, highest real) RETURNS real LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(
        greatest(CASE WHEN abs(x) <= highest THEN x END, CASE WHEN abs(y) <= highest THEN y END),
        greatest(nullif(x, 'NaN'), nullif(y, 'NaN')))
$$;

CREATE FUNCTION merge_values(a real[], b real[], highest real) RETURNS real[] LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT array_agg(coalesce(merge_value(x, y, highest), 'NaN') ORDER BY position)
    FROM unnest(a, b) WITH ORDINALITY AS pair (x, y, position)
$$;

-- A row an input and time, for Grafana and people. Always narrow it by plant, device and time.
CREATE VIEW input_readings AS
SELECT d.plant_id, d.name AS device, i.input, r.time,
       nullif(r.current[i.position], 'NaN') AS current,
       nullif(r.voltage[least(i.position, l.voltages)], 'NaN') AS voltage
FROM devices d
JOIN layouts l ON l.device_id = d.id
CROSS JOIN unnest(l.inputs) WITH ORDINALITY AS i (input, position)
JOIN readings r ON r.layout_id = l.id;

-- Quarter hours whose data the analysis has not seen. Rows are only added and deleted, so writers never wait.
CREATE TABLE changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL,
    slot timestamptz NOT NULL,
    noted_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX ON changes (plant_id, slot);

-- Readings before this time were dropped, so their days can no longer be recomputed.
CREATE TABLE retention (horizon timestamptz NOT NULL);
INSERT INTO retention VALUES ('1970-01-01 00:00+00');

CREATE TABLE agents (
    plant_id integer NOT NULL REFERENCES plants,
    name text NOT NULL,
    time timestamptz NOT NULL,
    heard_at timestamptz NOT NULL DEFAULT now(),
    heartbeat jsonb NOT NULL,
    PRIMARY KEY (plant_id, name)
);

CREATE TABLE dead_letters (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at timestamptz NOT NULL DEFAULT now(),
    source text NOT NULL,
    reason text NOT NULL,
    payload bytea,                              -- null for a file, which stays where it is
    only_plant text,                            -- the plant that its sender may write to
    digest bytea NOT NULL UNIQUE
);

CREATE TABLE inbox_files (
    path text PRIMARY KEY,
    stamp text NOT NULL
);

-- Kept apart, so that a role that may read all of the main schema cannot read these.
CREATE SCHEMA pvsentry_private;
CREATE TABLE pvsentry_private.tokens (
    plant_id integer NOT NULL REFERENCES plants,
    agent text NOT NULL,
    digest bytea NOT NULL UNIQUE,
    created_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (plant_id, agent)
);
