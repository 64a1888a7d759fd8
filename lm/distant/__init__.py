"""Langlois and Smaïli's distant models, and the cache."""
