ALTER TABLE day_accounts
    ADD COLUMN deliverable jsonb NOT NULL DEFAULT '{}',  -- by device and input, the share of a finding's loss that
                                                         -- clipping or curtailment would not have taken anyway
    ADD COLUMN revised jsonb;                            -- by column, the figures as later days have revised them;
                                                         -- null until the day is closed and has been looked at
CREATE INDEX ON day_accounts (plant_id, day) WHERE revised IS NULL;
