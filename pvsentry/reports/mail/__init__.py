"""The daily report and the alert of critical alarms, as mail."""
