"""Single stations: each builds a chain or applies a transform method."""
