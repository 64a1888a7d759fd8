"""Putting another language model's costs on lattices."""
