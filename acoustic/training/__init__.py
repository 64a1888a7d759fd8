"""Training an acoustic model from a flat start."""
