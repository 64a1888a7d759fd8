"""Hidden Markov models of phones: topology, Gaussians, tied states, durations and Viterbi alignment."""
