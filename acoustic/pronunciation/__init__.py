"""Lexicons, and grapheme-to-phoneme (G2P) conversion for the words that they lack."""
