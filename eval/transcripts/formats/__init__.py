"""Telling the format of a file of transcripts, and reading those of other toolkits."""
