"""Chain models: a network at 30 ms steps over one-state biphones, trained by lattice-free MMI."""
