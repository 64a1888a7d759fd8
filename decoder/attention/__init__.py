"""Decoding attention models such as Whisper: a search over labels that gives a word lattice."""
