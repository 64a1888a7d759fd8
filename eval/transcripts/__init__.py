"""References and hypotheses: reading them, rewriting them and pairing them."""
