"""Asks for a name, a city and a number, each with its own language model.

Usage: python dialogue.py [NAME.wav CITY.wav NUMBER.wav]

The answers beside this file are synthetic speech, by the Piper voice en_US-john-medium
(rhasspy/piper-voices).
"""

import sys
from pathlib import Path

from relattice import decoder, lm

HERE = Path(__file__).parent
QUESTIONS = {
    "name": "What is your name?",
    "city": "Where do you live?",
    "number": "What is your number?",
}

contexts = {
    step: lm.synbi(lm.Templates.read(HERE / "dialogue.jsgf", rule=step)) for step in QUESTIONS
}
recogniser = decoder.Recogniser(contexts=contexts)

answers = sys.argv[1:] or [HERE / f"{step}.opus" for step in QUESTIONS]
for (step, question), audio in zip(QUESTIONS.items(), answers, strict=True):
    print(question, recogniser.context(step).transcribe(audio).text)
