"""One module a trainable model. Each has `register(group)` and imports nothing heavy until it runs."""
