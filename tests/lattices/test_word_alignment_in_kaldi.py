"""Word and phone times against Kaldi's programs, on experiments that those programs make.

Each has a small lexicon with homophones and words inside words, biphones of either topology, and
lattices decoded from random frame scores.
"""

import subprocess
from collections import Counter

import numpy as np
import pytest

from relattice import acoustic, lattices, lm

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*ends inside a word")]

LEXICON = [
    ("A", "a"), ("AB", "a b"), ("ABBE", "a b"), ("ABC", "a b c"), ("BA", "b a"), ("BAA", "b a a"),
    ("C", "c"), ("CAB", "c a b"), ("CAB", "c b"), ("CC", "c c"),
]  # fmt: skip
WORDS = ["<eps>", *dict.fromkeys(word for word, _ in LEXICON)]
PLACES = {"B": "begin", "I": "internal", "E": "end", "S": "singleton"}
STATES = {
    "gmm": "<State> 0 <PdfClass> 0"
    " <Transition> 0 0.5 <Transition> 1 0.3 <Transition> 2 0.2 </State>"
    " <State> 1 <PdfClass> 1 <Transition> 1 0.5 <Transition> 2 0.5 </State>"
    " <State> 2 <PdfClass> 0 <Transition> 2 0.5 <Transition> 3 0.5 </State> <State> 3 </State>",
    "chain": "<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1"
    " <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>",
}


def shell(script, folder):
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [line.split() for line in done.stdout.splitlines() if line.strip()]


def write(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))


def write_lang(lang, topology, marked):
    """Each pronunciation ends in a disambiguating symbol."""
    names = [f"{phone}_{mark}" for phone in "abc" for mark in PLACES] if marked else list("abc")
    phones = {name: number for number, name in enumerate(["<eps>", "SIL", *names])}
    arcs = [(0, 1, 0, 0, 0.7), (0, 1, 1, 0, 0.7)]
    entries = [(0, 0, 1)]
    state = 1
    for index, (word, spelling) in enumerate(LEXICON):
        said = spelling.split()
        if marked:
            marks = "S" if len(said) == 1 else "B" + "I" * (len(said) - 2) + "E"
            said = [f"{phone}_{mark}" for phone, mark in zip(said, marks, strict=True)]
        label = WORDS.index(word)
        entries.append((label, label, *map(phones.get, said)))
        for place, phone in enumerate(said):
            arcs.append((state if place else 1, state + 1, phones[phone], 0 if place else label, 0))
            state += 1
        arcs.append((state, 0, 100 + index, 0, 1.0))
    write(lang / "L.txt", [*arcs, (1,)])
    write(lang / "disambig.int", [(100 + index,) for index in range(len(LEXICON))])
    write(lang / "words.txt", [(word, number) for number, word in enumerate(WORDS)])
    write(lang / "phones.txt", phones.items())
    write(lang / "phones/align_lexicon.int", entries)
    if marked:
        places = [(phones[name], PLACES[name[-1]]) for name in names]
        write(lang / "phones/word_boundary.int", [(1, "nonword"), *places])
    listed = " ".join(map(str, range(1, len(phones))))
    entry = f"<TopologyEntry> <ForPhones> {listed} </ForPhones> {STATES[topology]} </TopologyEntry>"
    (lang / "topo").write_text(f"<Topology> {entry} </Topology>\n")


@pytest.fixture(
    scope="module",
    params=[
        "gmm",
        "chain",
        "gmm unmarked",
        "chain unmarked",
        "gmm unordered",
        "gmm cut",
        "gmm raw",
    ],
)
def recipe(request, peer, tmp_path_factory):
    peer("lattice-align-words")
    topology, *traits = request.param.split()
    folder = tmp_path_factory.mktemp("recipe")
    write_lang(folder / "data/lang", topology, marked="unmarked" not in traits)
    (folder / "exp/a/decode").mkdir(parents=True)
    reorder = f"--reorder={'false' if 'unordered' in traits else 'true'}"
    # Context delays the phones, so that the labels of words come early as well as late.
    rows = shell(
        "cd data/lang; gmm-init-biphone topo 2 ../../exp/a/final.mdl tree;"
        "fstcompile L.txt | fstrmepsilon | fstdeterminizestar | fstminimizeencoded |"
        "fstcomposecontext --context-size=2 --central-position=1 --read-disambig-syms=disambig.int"
        " --write-disambig-syms=/dev/null ilabels | fstarcsort > CL.fst;"
        "make-h-transducer --disambig-syms-out=h.int ilabels tree ../../exp/a/final.mdl |"
        "fsttablecompose - CL.fst | fstdeterminizestar | fstrmsymbols h.int | fstrmepslocal |"
        f"add-self-loops {reorder} ../../exp/a/final.mdl > HCL.fst; tree-info tree",
        folder,
    )
    random = np.random.default_rng(1)
    scores = [(f"u{n}", random.normal(0, 3, (20 + 4 * n, int(rows[0][1])))) for n in range(8)]
    acoustic.write_table(folder / "scores.ark", scores)
    if "cut" in traits:  # with no final state, the decoder takes whatever paths it has
        script = "fstprint HCL.fst | awk 'NF > 2' | fstcompile > cut.fst; mv cut.fst HCL.fst"
        shell(script, folder / "data/lang")
    shell(
        "latgen-faster-mapped --acoustic-scale=1 --lattice-beam=3 --allow-partial=true "
        f"--determinize-lattice={'false' if 'raw' in traits else 'true'} "
        "exp/a/final.mdl data/lang/HCL.fst ark:scores.ark 'ark:|gzip -c >exp/a/decode/lat.1.gz'",
        folder,
    )
    program = f"lattice-align-words {reorder} data/lang/phones/word_boundary.int"
    if "unmarked" in traits:
        program = "lattice-align-words-lexicon data/lang/phones/align_lexicon.int"
    shell(
        f"{program} exp/a/final.mdl 'ark:gunzip -c exp/a/decode/lat.1.gz |' ark:aligned.ark"
        " || test -s aligned.ark",
        folder,
    )
    return folder


def word_posteriors(lattice):
    totals = Counter()
    begins = lattice.times[lattice.sources].tolist()
    for arc, posterior in enumerate(lattices.posteriors(lattice)):
        if word := lattice.words[arc]:
            frames = tuple(lattice.alignments.of(arc).tolist())
            totals[lattice.vocabulary[word], begins[arc], frames] += posterior
    return dict(totals)


def spans(lattice):
    return [(word.start, word.duration) for word in lattice.best_path().timed_words]


@pytest.mark.parametrize("binary", ["true", "false"])
def test_every_word_has_kaldis_frames_and_posterior(recipe, binary, request):
    """Where paths have the same words, as before determinising, Kaldi keeps only some of them."""
    folder = recipe
    shell(f"gmm-copy --binary={binary} exp/a/final.mdl exp/a/{binary}.mdl", folder)
    words = folder / "data/lang/words.txt"
    model = folder / f"exp/a/{binary}.mdl"
    ours = lattices.read(folder / "exp/a/decode", words=words, kaldi_model=model, frame_shift=0.01)
    theirs = list(lattices.read(folder / "aligned.ark", words=words))
    assert len(theirs) == 8
    for one, other in zip(ours, theirs, strict=True):
        assert one.word_aligned
        if "raw" in request.node.name:
            assert spans(one) == spans(other)
        else:
            assert word_posteriors(one) == pytest.approx(word_posteriors(other), abs=1e-3)


def test_phones_have_kaldis_times(recipe, run, monkeypatch):
    folder = recipe
    monkeypatch.chdir(folder)
    theirs = shell(
        "lattice-best-path 'ark:gunzip -c exp/a/decode/lat.1.gz |' ark:/dev/null ark:- |"
        "ali-to-phones --ctm-output --frame-shift=0.03 exp/a/final.mdl ark:- -",
        folder,
    )
    names = (folder / "data/lang/phones.txt").read_text().split()[::2]
    (folder / "exp/a/frame_subsampling_factor").write_text("3\n")
    done = run("lattice", "ctm", "exp/a/decode", "--phones", "--lm-scale", 1)
    assert (done.status, done.err) == (0, "")
    assert [line.split() for line in done.out.splitlines()] == [
        [id, "1", f"{float(start):.3f}", f"{float(length):.3f}", names[int(phone)]]
        for id, _, start, length, phone in theirs
    ]


def test_kaldi_scores_a_rescored_folder(recipe, run, monkeypatch):
    """With the programs that its scoring scripts run."""
    monkeypatch.chdir(recipe)
    lm.save(
        lm.train_ngram(lm.Text.of([WORDS[1:], ["CAB", "AB"] * 9]), 2, smoothing="witten-bell"), "lm"
    )
    options = "--words data/lang/words.txt --lm lm --graph-cost add --lm-scale 2 --hyp ours.txt"
    done = run("rescore", "exp/a/decode", *options.split(), "-o", "new", "--to", "kaldi-folder")
    assert done.status == 0
    lattices_in = "'ark:gunzip -c new/lat.*.gz |'"
    theirs = shell(f"lattice-best-path --lm-scale=2 {lattices_in} ark,t:-", recipe)
    spelled = [" ".join([id, *(WORDS[int(word)] for word in words)]) for id, *words in theirs]
    assert spelled == (recipe / "ours.txt").read_text().splitlines()
    script = f"lattice-1best --lm-scale=2 {lattices_in} ark:- | nbest-to-ctm ark:- -"
    assert len(shell(script, recipe)) == sum(len(row) - 1 for row in theirs)
