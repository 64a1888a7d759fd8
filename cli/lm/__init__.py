"""The commands under `relattice lm`, and `relattice pinyin`."""
