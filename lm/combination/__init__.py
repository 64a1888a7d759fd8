"""Models made of other models, and the fitting of their weights."""
