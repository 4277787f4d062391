"""The light as the plant and its sensors show it, and what keeps output from following it."""
