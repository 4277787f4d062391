-- What people are told: the outbox of mails and webhook calls, and what has been said already.

CREATE TABLE dispatches (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL REFERENCES plants,
    kind text NOT NULL CHECK (kind IN ('daily', 'critical', 'requested')),
    channel text NOT NULL CHECK (channel IN ('mail', 'webhook')),
    subject text NOT NULL,
    sender text NOT NULL,
    recipients text[] NOT NULL,
    unreached text[] NOT NULL,                  -- the recipients for whom no server has taken it yet
    content bytea,                              -- MIME or JSON, dropped once it is sent
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'sent', 'failed')),
    created_at timestamptz NOT NULL DEFAULT now(),
    queued_at timestamptz NOT NULL DEFAULT now(),   -- a retry by hand sets it anew
    due_at timestamptz NOT NULL DEFAULT now(),
    attempts integer NOT NULL DEFAULT 0,
    error text,
    sent_at timestamptz
);
CREATE INDEX ON dispatches (channel, due_at) WHERE state <> 'sent';
CREATE INDEX ON dispatches (plant_id, created_at);

-- A row is written with its report's dispatch, so a plant and day has one report.
CREATE TABLE daily_reports (
    plant_id integer NOT NULL REFERENCES plants,
    day date NOT NULL,
    told jsonb,                                 -- the alarms that were open; null on the day before the first report
    PRIMARY KEY (plant_id, day)
);

-- Whether an alert told of an event. Apart from alarm_events, whose rows stay locked while Kafka is waited for.
CREATE TABLE alert_decisions (
    event_id bigint PRIMARY KEY,
    alerted boolean NOT NULL,
    at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON alarm_events (at) WHERE notify;
