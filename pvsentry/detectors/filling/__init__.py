"""Gap filling: a level from the peers, each input's ratio to it, and Tucker completion of what remains."""
