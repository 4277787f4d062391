"""The ways to the cloud."""
