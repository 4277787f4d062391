-- The figures of the row that later days have revised, by column. Null until the day is closed and has been looked at.
ALTER TABLE day_accounts ADD COLUMN revised jsonb;
CREATE INDEX ON day_accounts (plant_id, day) WHERE revised IS NULL;
