"""Word error rates: alignment, counts, significance and listings."""
