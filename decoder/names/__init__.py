"""Spelled names: from recognised letters to the entries of a list."""
