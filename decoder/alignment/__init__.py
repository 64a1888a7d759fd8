"""Aligning recordings of any length with prose or subtitles, and what is made of the result."""
