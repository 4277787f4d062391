"""The agent that runs on a gateway beside the inverters."""
