"""Reading and writing files: bytes, text, tables, transcripts, audio and our own records."""
