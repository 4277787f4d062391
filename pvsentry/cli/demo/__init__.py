"""The parts of `pvsentry demo`: a simulated plant, fed to the real service."""
