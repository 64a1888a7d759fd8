"""Seeded random transcripts. Few distinct words make many ties, which is where aligners differ."""

import random

import pytest

WORDS = ("a", "b", "c", "ab", "abc", "Ba")


class Transcriber(random.Random):
    def word(self, optional=0.0, fragments=0.0):
        word = self.choice(WORDS)
        if self.random() < fragments:
            word = self.choice([f"{word}-", f"-{word}"])
        return f"({word})" if self.random() < optional else word

    def sentence(self, longest=10, alternations=0.0, depth=2, shortest=0, **kinds):
        def alternative():
            return (
                "@"
                if self.random() < 0.25
                else self.sentence(3, alternations, depth - 1, 1, **kinds)
            )

        def token():
            if depth and self.random() < alternations:
                return "{ " + " / ".join(alternative() for _ in range(self.randint(2, 4))) + " }"
            return self.word(**kinds)

        return " ".join(token() for _ in range(self.randint(shortest, longest)))

    def garbled(self, sentence, rate):
        """With about this share of its words changed, dropped or followed by another."""
        ways = (lambda word: self.word(), lambda word: "", lambda word: f"{word} {self.word()}")
        return " ".join(
            self.choice(ways)(word) if self.random() < rate else word for word in sentence.split()
        )


@pytest.fixture
def transcriber():
    """transcriber(seed) makes words and sentences."""
    return Transcriber


@pytest.fixture
def write(tmp_path):
    """write(name, text) is the path of a new file. A mapping is written as trn."""

    def write(name, text):
        if isinstance(text, dict):
            text = "".join(f"{words} ({id})\n" for id, words in text.items())
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write
