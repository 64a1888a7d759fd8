"""Tiny jobs, whose only use is the machine code that they leave in the cache.

    python -m relattice.cli.common.rehearsals NAME...

A kernel is compiled for the types of its arguments, and only a real call is sure to have them.
"""

import shlex
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from string import ascii_uppercase

import numpy as np

from ... import core, decoder, eval, lattices, lm, recipes
from ...decoder.defaults import language_model
from ...decoder.domain import general
from ...decoder.domain.mixing import with_bundled_models
from ...lm.ngram import trie
from ..app import main

_SPEECH = Path(recipes.__file__).with_name("demo_speech")
_CLIP = _SPEECH / "john-1.opus"
_UTTERANCES_FOR_COMPILED_SCORING = 20_000


def _lattice() -> lattices.Lattice:
    """GOOD or COULD, and then DAY. It is sorted already, so no kernel is needed to make it."""
    vocabulary = core.Vocabulary(["GOOD", "COULD", "DAY"])
    return lattices.Lattice(
        "a",
        vocabulary,
        offsets=np.array([0, 2, 3, 4, 4]),
        targets=np.array([1, 1, 2, 3]),
        words=vocabulary.ids(["GOOD", "COULD", "DAY", "<eps>"]),
        acoustic=np.ones(4, np.float32),
        lm=np.ones(4, np.float32),
        other=np.zeros(4, np.float32),
        times=np.array([0, 30, 60, 60]),
        word_aligned=True,
    )


def _expansion() -> None:
    lattice = _lattice()
    size = len(lattice.vocabulary)
    uniform = lm.Unigram(lattice.vocabulary, np.full(size, 1 / size))
    list(lattices.rescore([lattice], uniform))


def _look_ups() -> None:
    list(lattices.rescore([_lattice()], language_model(decoder.bundled("bigram"))))


def _ngram_search() -> None:
    """The model's tables are all zeros, since training or reading one takes other kernels."""
    lattice = _lattice()
    bounds = 0, len(lattice.vocabulary)
    sizes = trie.table_sizes(bounds)
    tables = {
        "ngrams": np.zeros(sizes.ngrams, trie.NGRAM).view(np.uint32),
        "histories": np.zeros(sizes.histories, trie.HISTORY).view(np.uint32),
        "guide": np.zeros(sizes.guide, np.uint32),
        "shares": np.zeros(sizes.shares, np.uint32),
    }
    empty = trie.Trie.from_content({"bounds": bounds, **tables}, bounds[1])
    model = lm.NgramModel(lattice.vocabulary, empty)
    lattices.write_hypotheses("-", lattices.rescore([lattice], model))


def _general_english() -> None:
    _expansion()
    list(
        lattices.rescore(
            [_lattice()], general.general_lm(language_model(decoder.bundled("bigram")))
        )
    )


def _best_paths() -> None:
    lattices.write_hypotheses("-", [_lattice()])


def _confidences() -> None:
    lattices.write_hypotheses("-", [_lattice()], mbr=True, ctm=True)


def _sorting() -> None:
    lattice = _lattice()
    arcs = lattice.sources, lattice.targets, lattice.words, lattice.acoustic
    lattices.Lattice.from_arcs("a", lattice.vocabulary, *arcs)


def _run(*commands: str) -> None:
    for command in commands:
        if main(shlex.split(command)):
            sys.exit(f"`relattice {command}` failed")


def _write_text() -> None:
    spoken = core.read_corpus(_SPEECH).transcripts.values()
    core.write_lines("text.txt", map(" ".join, spoken))


def _recognition() -> None:
    _write_text()
    # `--text` would leave its model in the cache.
    own_text = with_bundled_models(lm.read_text("text.txt", spoken=True, case="upper"))
    core.write_lines("said.txt", [decoder.Recogniser(lm=own_text).transcribe(_CLIP).text])
    clip = shlex.quote(str(_CLIP))
    _run(
        f"transcribe {clip} --hot-words said.txt --written -o clip.srt",
        f"align {clip} said.txt -o said.srt",
    )


def _rescoring() -> None:
    _write_text()
    lattices.write("first.lat", [_lattice()])
    core.write_lines("said.txt", ["a GOOD DAY"])
    kaldi = "first.ark --words first.ark.words.txt --old-lm 2.arpa --lm 4.lm"
    _run(
        "lm train ngram text.txt --order 2 -o 2.arpa",
        "lm train ngram text.txt --order 4 -o 4.lm",
        "lm ppl 4.lm text.txt",
        "lattice convert first.lat -o first.ark",
        f"rescore {kaldi} --lm-scale 10 -o second.ark --hyp second.txt",
        f"rescore {kaldi} --lm-scale 10",
        f"rescore {kaldi} --lm-scale 10 --mbr",
        f"rescore {kaldi} -o second.ark --max-states 9999999",  # as if the lattice were large
        f"tune {kaldi} --ref said.txt",
        "lattice nbest first.lat",
    )


def _ctc() -> None:
    tokens = ["<pad>", "|", *ascii_uppercase, "'"]
    frames = [frame for letter in "GOOD|DAYY" for frame in (tokens.index(letter), 0)]
    scores = 8 * np.eye(len(tokens), dtype=np.float32)[frames]
    for model in (None, decoder.bundled("stack")):
        for hot_words in (None, ["day"]):
            decoder.CtcDecoder(tokens, model, hot_words=hot_words).decode(scores)


def _scoring() -> None:
    """Few words would be scored without kernels."""
    ids = map(str, range(_UTTERANCES_FOR_COMPILED_SCORING))
    said = dict.fromkeys(ids, tuple(ascii_uppercase))
    eval.score(said, dict.fromkeys(said, tuple(reversed(ascii_uppercase))))


REHEARSALS: dict[str, Callable[[], None]] = {
    # Single steps, for a command that is waiting.
    "expansion": _expansion,
    "look-ups": _look_ups,
    "n-gram-search": _ngram_search,
    "general-english": _general_english,
    "best-paths": _best_paths,
    "confidences": _confidences,
    "sorting": _sorting,
    # Whole tasks, for `relattice compile`.
    "recognition": _recognition,
    "rescoring": _rescoring,
    "demo": lambda: _run("demo"),
    "ctc": _ctc,
    "scoring": _scoring,
}

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that nothing is left behind
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in sys.argv[1:]:
            REHEARSALS[name]()
