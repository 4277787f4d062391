"""An inverter for trying the agent out. It needs no more than the light install."""
