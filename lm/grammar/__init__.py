"""Kilian and Class's models from grammars and lists."""
