"""Lets `python -m relattice.cli` stand for the `relattice` command."""

import sys

from .app import main

sys.exit(main())
