"""The front end for CTC networks."""
