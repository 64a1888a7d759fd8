"""A stand-in for NIST's sclite: its flags, its way of reading words, and its reports."""
