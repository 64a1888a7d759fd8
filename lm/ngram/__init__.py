"""Back-off n-grams: counting, smoothing, the trie, pruning and merging."""
