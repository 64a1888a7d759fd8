"""Hidden Markov models of phones: topology, Gaussians, tied states, durations and alignment."""
