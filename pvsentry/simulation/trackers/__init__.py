"""Days of voltage and current at the power point of one tracker, with known electrical faults."""
