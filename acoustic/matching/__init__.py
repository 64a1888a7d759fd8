"""Matching speech with a text that may lack passages, have extra ones, and hold wrong words."""
