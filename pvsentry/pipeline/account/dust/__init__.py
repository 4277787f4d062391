"""The dust on a whole plant, followed from one figure a day and revised as later days come in."""
