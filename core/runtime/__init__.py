"""How work is run: compiled kernels, threads, clusters, progress and resumable stages."""
