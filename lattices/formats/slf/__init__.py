"""HTK's Standard Lattice Format (SLF), which SRILM, the Sphinx family and others write too."""

from .reader import matches, read
from .writer import write

__all__ = ["matches", "read", "write"]
