-- Run once, when the database's volume is new. pvsentry owns its database, and is no administrator.
\set ON_ERROR_STOP on
\getenv password DATABASE_PASSWORD
CREATE ROLE pvsentry LOGIN PASSWORD :'password';
CREATE DATABASE pvsentry OWNER pvsentry;
REVOKE ALL ON DATABASE pvsentry FROM PUBLIC;
\connect pvsentry
CREATE EXTENSION IF NOT EXISTS timescaledb;
