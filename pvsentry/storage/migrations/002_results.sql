-- What the analysis made of it. `day` is a date on the plant's clock.

CREATE TABLE days (
    plant_id integer NOT NULL REFERENCES plants,
    day date NOT NULL,
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL,
    lit_from timestamptz,                       -- the span in which the plant clearly produced
    lit_until timestamptz,
    inputs_analyzed integer NOT NULL,
    coverage double precision NOT NULL,
    energy_kwh double precision,
    loss_kwh double precision,
    findings integer NOT NULL,
    report jsonb NOT NULL,                      -- the day as in `report --json`, notices and all
    memory bytea,                               -- what the next day knows of the past
    analysed_at timestamptz NOT NULL DEFAULT now(),
    closed boolean NOT NULL DEFAULT false,      -- it is over; late data still recomputes it
    published boolean NOT NULL DEFAULT false,
    PRIMARY KEY (plant_id, day)
);
CREATE INDEX ON days (plant_id, analysed_at);
CREATE INDEX ON days (plant_id, day) WHERE NOT closed;
CREATE INDEX ON days (plant_id, day) WHERE NOT published;

CREATE TABLE device_days (
    plant_id integer NOT NULL,
    day date NOT NULL,
    device text NOT NULL,
    position integer NOT NULL,                  -- of the device in the plant's natural order
    rows integer NOT NULL,
    inputs_judged integer NOT NULL,
    worst_loss_fraction real,                   -- among the judged inputs
    findings integer NOT NULL,
    loss_kwh double precision,
    inputs text[] NOT NULL,
    state smallint[] NOT NULL,                  -- 0 judged, 1 unused, 2 no data, 3 not judged
    loss_fraction real[] NOT NULL,
    lai real[] NOT NULL,
    charge_ah real[] NOT NULL,
    coverage real[] NOT NULL,
    PRIMARY KEY (plant_id, day, device),
    FOREIGN KEY (plant_id, day) REFERENCES days ON DELETE CASCADE
);
CREATE INDEX ON device_days (plant_id, device, day);

CREATE VIEW input_days AS
SELECT d.plant_id, d.day, d.device, i.input, i.position,
       (ARRAY['judged', 'unused', 'no_data', 'not_judged'])[i.state + 1] AS state,
       nullif(i.loss_fraction, 'NaN') AS loss_fraction, nullif(i.lai, 'NaN') AS lai,
       nullif(i.charge_ah, 'NaN') AS charge_ah, nullif(i.coverage, 'NaN') AS coverage
FROM device_days d
CROSS JOIN unnest(d.inputs, d.state, d.loss_fraction, d.lai, d.charge_ah, d.coverage)
    WITH ORDINALITY AS i (input, state, loss_fraction, lai, charge_ah, coverage, position);

CREATE TABLE findings (
    plant_id integer NOT NULL,
    day date NOT NULL,
    rank integer NOT NULL,                      -- 1 is the most urgent
    device text,
    input text,
    kind text NOT NULL,
    severity text NOT NULL,
    confidence double precision NOT NULL,
    started_at timestamptz NOT NULL,
    seen_at timestamptz NOT NULL,
    ongoing boolean NOT NULL,
    loss_kwh double precision,
    loss_ah double precision NOT NULL,
    evidence text NOT NULL,
    action text NOT NULL,
    lai double precision NOT NULL,
    loss_fraction double precision NOT NULL,
    PRIMARY KEY (plant_id, day, rank),
    FOREIGN KEY (plant_id, day) REFERENCES days ON DELETE CASCADE
);
CREATE INDEX ON findings (plant_id, device, input, day);

-- A finding's input beside its peers. Estimates are in `filled`, and nowhere among the readings.
CREATE TABLE traces (
    plant_id integer NOT NULL,
    day date NOT NULL,
    device text,
    input text,
    unit text NOT NULL,
    seconds bigint[] NOT NULL,                  -- Unix time
    measured real[] NOT NULL,
    filled real[] NOT NULL,
    expected real[] NOT NULL,
    peer_low real[] NOT NULL,
    peer_high real[] NOT NULL,
    FOREIGN KEY (plant_id, day) REFERENCES days ON DELETE CASCADE
);
CREATE INDEX ON traces (plant_id, day, device, input);

-- Signs of a fault that are not a day's findings: silences, faulty scans, and what the live check saw.
CREATE TABLE sightings (
    plant_id integer NOT NULL REFERENCES plants,
    day date NOT NULL,
    origin text NOT NULL CHECK (origin IN ('live', 'silence', 'watchdog', 'scan')),
    device text,
    input text,
    kind text NOT NULL,
    severity text NOT NULL,
    confidence double precision NOT NULL,
    started_at timestamptz NOT NULL,
    seen_at timestamptz NOT NULL,
    ongoing boolean NOT NULL,
    loss_kwh double precision,
    loss_ah double precision NOT NULL,
    evidence text NOT NULL,
    action text NOT NULL,
    lapsed boolean NOT NULL DEFAULT false,      -- the live check no longer sees it; the day's analysis will decide
    UNIQUE NULLS NOT DISTINCT (plant_id, device, input, day, origin)
);
CREATE INDEX ON sightings (plant_id, origin, day);

CREATE TABLE live_checks (
    device_id integer PRIMARY KEY REFERENCES devices,
    checked_until timestamptz NOT NULL
) WITH (fillfactor = 50);

CREATE TABLE alarms (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL REFERENCES plants,
    device text,
    input text,
    state text NOT NULL,
    kind text NOT NULL,
    severity text NOT NULL,
    peak_severity text NOT NULL,
    confidence double precision NOT NULL,
    first_day date NOT NULL,
    last_day date NOT NULL,
    cleared_on date,
    started_at timestamptz NOT NULL,
    seen_at timestamptz NOT NULL,
    days integer NOT NULL,
    reopenings integer NOT NULL,
    loss_kwh double precision,
    loss_ah double precision NOT NULL,
    evidence text NOT NULL,
    action text NOT NULL,
    acknowledged_by text,
    snoozed_until timestamptz
);
CREATE INDEX ON alarms (plant_id, device, input);
CREATE INDEX ON alarms (plant_id, cleared_on);
CREATE INDEX ON alarms (snoozed_until) WHERE snoozed_until IS NOT NULL;

-- The newest conclusive scan of each alarm's input, from a week before the alarm began until it cleared.
CREATE VIEW alarm_scans AS
SELECT a.id AS alarm_id, s.time, s.status, s.verdict
FROM alarms a
CROSS JOIN LATERAL (
    SELECT time, status, verdict FROM scans
    WHERE (plant_id, device, input) = (a.plant_id, a.device, a.input) AND status <> 'unusable'
      AND (time >= a.started_at OR status = 'fault') AND time >= a.started_at - interval '7 days'
      AND (a.cleared_on IS NULL OR time < a.seen_at + interval '1 day')
    ORDER BY time DESC LIMIT 1
) s;

-- It outlives a withdrawn alarm, so alarm_id is no foreign key.
CREATE TABLE alarm_events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL REFERENCES plants,
    alarm_id bigint NOT NULL,
    at timestamptz NOT NULL DEFAULT now(),
    change text NOT NULL,
    notify boolean NOT NULL,                    -- somebody should hear of it now; never set for the past
    alarm jsonb NOT NULL,                       -- as it was after the change
    published boolean NOT NULL DEFAULT false
);
CREATE INDEX ON alarm_events (alarm_id);
CREATE INDEX ON alarm_events (plant_id, at);
CREATE INDEX ON alarm_events (id) WHERE NOT published;

-- What a plant's agents filter scans with.
CREATE TABLE scan_filters (
    plant_id integer PRIMARY KEY REFERENCES plants,
    learned text,                               -- the baseline from the plant's own scans, as JSON
    learn_from timestamptz NOT NULL DEFAULT '-infinity',
    learned_until timestamptz,                  -- the newest scan that it was learned from
    threshold double precision,                 -- the operator's, in place of the baseline's
    version text,
    package bytea,                              -- as the agents get it
    tally jsonb NOT NULL DEFAULT '{}',          -- the last 30 days' scans, by selection and verdict
    checked_at timestamptz,                     -- null once something has changed
    published_at timestamptz
);
