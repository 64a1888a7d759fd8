"""Algorithms on lattices, one to a file."""
