"""Models that other code computes: neural networks, and any Python object."""
