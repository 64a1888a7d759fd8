"""The front end for HMM acoustic models."""
