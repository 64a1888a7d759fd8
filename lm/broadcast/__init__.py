"""Klakow et al.'s Broadcast News model: phrases, marginal adaptation and adaptive mixtures."""
