"""The time and memory of `analyze` and `ingest` as whole processes, and where the time goes."""
