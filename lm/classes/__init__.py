"""Word classes, and the models that are built on them."""
