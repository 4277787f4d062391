"""What the console shows and does, as JSON."""
