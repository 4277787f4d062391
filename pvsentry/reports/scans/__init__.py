"""Verdicts on I-V scans for a terminal, as JSON, as CSV and as a page."""
