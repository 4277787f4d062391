"""Telling people: when the daily reports and the critical alerts are due, and how they get out."""
