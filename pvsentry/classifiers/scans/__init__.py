"""Diagnosers of I-V scans, all behind `diagnoser.Diagnoser`. Modules named `*_training` are not needed to run them."""
