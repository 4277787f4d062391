"""I-V maths that the edge and the cloud share."""
