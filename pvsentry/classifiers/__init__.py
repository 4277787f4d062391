"""Learned models that name a fault. Training is kept apart from inference."""
