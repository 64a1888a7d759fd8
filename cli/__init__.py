"""The `relattice` command: arguments in, one library call, results out."""

from .app import main

__all__ = ["main"]
