"""Find the strings of a solar plant that lose energy: why, how much, and what to do."""

__version__ = "0.1.0"
