"""Neural networks that give frame scores."""
