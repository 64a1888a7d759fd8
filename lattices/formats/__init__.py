"""One module for each format of lattices. Only these convert signs, log bases and word numbers."""
