"""Plants, strings and scans with known faults."""
