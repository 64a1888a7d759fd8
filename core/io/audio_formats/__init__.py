"""The two libraries that decode audio, and the checks for damage that they leave out."""
