"""What surrounds the lattices of a Kaldi experiment: its model, its segments and its folders."""
