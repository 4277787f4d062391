"""The running service: what `worker`, `serve` and `ingest` share. All its state is in the database."""
