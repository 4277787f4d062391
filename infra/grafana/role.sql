-- Grafana's read-only role. Run it with psql 15 or later, as an administrator, in pvsentry's database:
--   GRAFANA_DATABASE_PASSWORD=... psql URL --file role.sql
-- It may be run again at any time, and then sets the password anew.
\set ON_ERROR_STOP on
\set password ''
\getenv password GRAFANA_DATABASE_PASSWORD

BEGIN;
SELECT :'password' = '' AS no_password \gset
\if :no_password
    DO $$ BEGIN RAISE 'set GRAFANA_DATABASE_PASSWORD to the password that Grafana will use'; END $$;
\endif

DO $$ BEGIN
    IF to_regclass('public.migrations') IS NULL THEN
        RAISE 'database % has no pvsentry tables; start pvsentry on it once, then run this again', current_database();
    END IF;
    IF to_regrole('pvsentry_grafana') IS NULL THEN
        CREATE ROLE pvsentry_grafana;
    END IF;
END $$;

ALTER ROLE pvsentry_grafana LOGIN CONNECTION LIMIT 20 PASSWORD :'password';
ALTER ROLE pvsentry_grafana SET default_transaction_read_only = on;
ALTER ROLE pvsentry_grafana SET statement_timeout = '20s';
ALTER ROLE pvsentry_grafana SET idle_in_transaction_session_timeout = '20s';
-- Compiling a query costs more than any of the dashboards' takes.
ALTER ROLE pvsentry_grafana SET jit = off;

GRANT CONNECT ON DATABASE :"DBNAME" TO pvsentry_grafana;
GRANT USAGE ON SCHEMA public TO pvsentry_grafana;
-- TimescaleDB passes a hypertable's grants on to its chunks, present and future.
GRANT SELECT ON ALL TABLES IN SCHEMA public TO pvsentry_grafana;
SELECT tableowner AS owner FROM pg_tables WHERE (schemaname, tablename) = ('public', 'migrations') \gset
ALTER DEFAULT PRIVILEGES FOR ROLE :"owner" IN SCHEMA public GRANT SELECT ON TABLES TO pvsentry_grafana;

-- Left out: plant.toml with its addresses, the mails and their recipients, and whatever a refused message holds.
REVOKE SELECT ON plants, dispatches, dead_letters FROM pvsentry_grafana;
GRANT SELECT (id, name, timezone, wall_clock_until) ON plants TO pvsentry_grafana;
GRANT SELECT (id, plant_id, kind, channel, subject, state, created_at, queued_at, due_at, attempts, error, sent_at)
    ON dispatches TO pvsentry_grafana;
GRANT SELECT (id, received_at, source, reason, only_plant) ON dead_letters TO pvsentry_grafana;
COMMIT;
