"""Corpora of speech, and the layouts in which people keep them."""
