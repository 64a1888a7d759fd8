"""Two small systems, and a report on them."""

import numpy as np
import soundfile

from relattice import eval
from relattice.core import Corpus, Utterance, Vocabulary
from relattice.lattices import Lattice

ATTACKS = [
    "<script>window.attacked=1</script>",
    "<img/src=x/onerror=window.attacked=1>",
    "<!--",
    "\"'&amp;{{7*7}}",
]
REFERENCE = {
    "ann-1": "the cat sat",
    "ann-2": "on { the / a } mat",
    "bob-1": "hello",
    "<b>-1": " ".join(ATTACKS),
}
FIRST = {
    "ann-1": "the hat mat",
    "ann-2": "on a mat",
    "bob-1": "hello there you",
    "<b>-1": ATTACKS[1],
}
SECOND = {
    "ann-1": "the cat mat",
    "ann-2": "on the",
    "bob-1": "hello there you",
    "<b>-1": ATTACKS[1],
}


def lattice(cat):
    """With this LM cost for "cat". Only the oracle takes "sat"."""
    words = ["the", "hat", "cat", "mat", "sat", ATTACKS[0]]
    vocabulary = Vocabulary(words)
    arcs = [0, 1, 1, 2, 2, 2], [1, 2, 2, 3, 3, 3], vocabulary.ids(words)
    return Lattice.from_arcs("ann-1", vocabulary, *arcs, [0, 0, 1, 0, 9, 10], [0, 2, cat, 0, 0, 0])


def small_report(folder):
    """A report with every part, and markup wherever a user's text can go."""
    soundfile.write(folder / "tone.wav", 0.3 * np.sin(np.arange(16000) / 4), 8000)
    utterances = (
        Utterance(id, folder / "tone.wav", id[:3], id, sex="fm"[id[0] != "a"], end=1.5)
        for id in REFERENCE
    )
    lattices = {"first": [lattice(2)], ATTACKS[0]: [lattice(0)]}
    eval.write_report(
        folder / "report.html",
        {"first": eval.score(REFERENCE, FIRST), ATTACKS[0]: eval.score(REFERENCE, SECOND)},
        title=ATTACKS[0],
        table=eval.Table(["system", ATTACKS[1]], [[ATTACKS[0], "55.4"]], [ATTACKS[1]]),
        tunings={
            name: eval.tune(given, REFERENCE, only_present=True) for name, given in lattices.items()
        },
        lattices=lattices,
        corpus=Corpus(tuple(utterances)),
    )
    return folder / "report.html"
