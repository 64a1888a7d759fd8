"""The files of Kaldi and OpenFst: lattice archives, FSTs, `G.fst` and `words.txt`."""
