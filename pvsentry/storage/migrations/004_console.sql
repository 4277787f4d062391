-- What operators have said, and who they are.

-- The cause of one fault, confirmed or corrected. It is tied to days and not to an alarm's id, which recomputing may change.
CREATE TABLE corrections (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL REFERENCES plants,
    device text,
    input text,
    kind text NOT NULL,
    found_kind text NOT NULL,                   -- what the analysis had named
    first_day date NOT NULL,                    -- the fault's days when this was said
    last_day date NOT NULL,
    said_by text NOT NULL,
    said_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON corrections (plant_id);

-- Where a correction has replaced them: the kind, confidence, evidence and action that the analysis gave.
ALTER TABLE findings ADD COLUMN found jsonb;

-- Apart from plants.settings, so that a new plant.toml leaves them standing.
CREATE TABLE unused_inputs (
    plant_id integer NOT NULL REFERENCES plants,
    device text NOT NULL,
    input text NOT NULL,
    since date NOT NULL,
    said_by text NOT NULL,
    said_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (plant_id, device, input)
);

CREATE TABLE uploads (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant_id integer NOT NULL REFERENCES plants,
    first_day date NOT NULL,
    last_day date NOT NULL,
    sources jsonb NOT NULL,                     -- how each file was read
    refusal text,                               -- why part of the data is in the dead letters
    sent_by text NOT NULL,
    sent_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE pvsentry_private.users (
    name text PRIMARY KEY,
    password_hash text NOT NULL,
    read_only boolean NOT NULL
);

-- A browser's session, which expires, or an API token, which has a label.
CREATE TABLE pvsentry_private.user_keys (
    digest bytea PRIMARY KEY,
    user_name text NOT NULL REFERENCES pvsentry_private.users ON DELETE CASCADE,
    label text,
    expires_at timestamptz,
    UNIQUE (user_name, label),
    CHECK ((label IS NULL) <> (expires_at IS NULL))
);
