"""The order of the stages, shared by files, one machine and a fleet."""
