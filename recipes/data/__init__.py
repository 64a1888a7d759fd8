"""The speech and text that the recipes run on."""
