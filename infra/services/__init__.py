"""Real Kafka, TimescaleDB and Prometheus on loopback, without Docker: `python -m infra.services`."""
