"""I-V scans of strings with known faults, simulated down to the substring."""
