"""Agreement with Kaldi's own programs, on lattices from its decoder."""

import lzma
import subprocess
import warnings
from collections import Counter, defaultdict
from itertools import islice

import numpy as np
import pytest

from relattice import lattices, lm
from relattice.core import InputWarning, read_corpus

SCALE = 15


@pytest.fixture(scope="module")
def kaldi(shared, peer, tmp_path_factory):
    """Runs a pipeline in a folder with 60 lattices as lat.ark, and returns each line's fields."""
    peer("lattice-copy")
    folder = tmp_path_factory.mktemp("kaldi")
    (folder / "words.txt").write_bytes((shared / "peers/kaldi/words.txt").read_bytes())
    (folder / "all.ark").write_bytes(
        lzma.decompress((shared / "peers/kaldi/dev.ark.xz").read_bytes())
    )

    def kaldi(script):
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", script], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return [line.split() for line in done.stdout.splitlines() if line.strip()]

    kaldi(
        "lattice-copy ark:all.ark ark,scp:copy.ark,all.scp;"
        "sed -n '1~8p' all.scp | head -60 > lat.scp"
    )
    kaldi("lattice-copy scp:lat.scp ark:lat.ark")
    kaldi.folder, kaldi.names = folder, (folder / "words.txt").read_text().split()[::2]
    kaldi.read = lambda name, **more: list(
        lattices.read(folder / name, words=folder / "words.txt", lm_scale=SCALE, **more)
    )
    kaldi.words = lambda labels: tuple(kaldi.names[int(label)] for label in labels if label != "1")
    kaldi.transcripts = lambda script: {id: kaldi.words(labels) for id, *labels in kaldi(script)}
    return kaldi


def test_best_path(kaldi):
    theirs = kaldi.transcripts(
        "lattice-add-penalty --word-ins-penalty=0.5 ark:lat.ark ark:- |"
        f"lattice-best-path --lm-scale={SCALE} ark:- ark,t:-"
    )
    assert {
        each.id: each.best_path().words for each in kaldi.read("lat.ark", word_penalty=0.5 * SCALE)
    } == theirs


def test_nbest_and_its_separate_costs(kaldi):
    rows = kaldi(
        f"lattice-to-nbest --lm-scale={SCALE} --n=30 ark:lat.ark ark:- |"
        "nbest-to-linear ark:- ark:/dev/null ark,t:words ark,t:graph ark,t:acoustic;"
        "paste graph acoustic words"
    )
    theirs = defaultdict(dict)
    for key, graph, _, acoustic, _, *labels in rows:
        theirs[key.rpartition("-")[0]].setdefault(
            kaldi.words(labels), [float(graph), float(acoustic)]
        )
    for lattice in kaldi.read("lat.ark"):
        expected = dict(islice(theirs[lattice.id].items(), 20))
        found = {
            path.words: [path.other, path.acoustic]
            for path in lattices.nbest(lattice, len(expected))
        }
        assert found == {words: pytest.approx(costs, rel=1e-5) for words, costs in expected.items()}


def test_oracle(kaldi, shared):
    references = read_corpus(shared / "data/librispeech/dev").transcripts
    labels = {name: label for label, name in enumerate(kaldi.names)}
    lines = (
        " ".join([id, *(str(labels.get(word, labels["#0"])) for word in words)])
        for id, words in references.items()
    )
    (kaldi.folder / "ref").write_text("\n".join(lines) + "\n")
    rows = kaldi("lattice-oracle --wildcard-symbols=1 ark:lat.ark ark:ref ark:/dev/null ark,t:-")
    ours = {
        each.id: lattices.oracle(each, references[each.id]).errors for each in kaldi.read("lat.ark")
    }
    assert ours == {id: int(errors) for id, errors in rows}


def test_posteriors(kaldi):
    """Of each transition id at each frame, which tests times and alignments too."""
    rows = kaldi(f"lattice-to-post --acoustic-scale={1 / SCALE} 'scp:head -12 lat.scp |' ark,t:-")
    for lattice, (_, *fields) in zip(kaldi.read("lat.ark")[:12], rows, strict=True):
        ours = Counter()
        for arc, chance in enumerate(lattices.posteriors(lattice)):
            for frame, label in enumerate(
                lattice.alignments.of(arc).tolist(), lattice.times[lattice.sources[arc]]
            ):
                ours[frame, label] += chance
        frames = [frame.strip(" [").split() for frame in " ".join(fields).split("]")[:-1]]
        theirs = {
            (n, int(k)): float(v)
            for n, frame in enumerate(frames)
            for k, v in zip(frame[::2], frame[1::2], strict=True)
        }
        assert dict(ours) == pytest.approx(theirs, abs=1e-3)


def test_minimum_bayes_risk(kaldi):
    theirs = kaldi.transcripts(
        f"lattice-mbr-decode --acoustic-scale={1 / SCALE} ark:lat.ark ark,t:- ark,t:risks"
    )
    networks = {each.id: lattices.confusion_network(each) for each in kaldi.read("lat.ark")}
    assert {id: network.words for id, network in networks.items()} == theirs
    risks = {id: float(risk) for id, risk in kaldi("cat risks")}
    assert {id: network.expected_errors for id, network in networks.items()} == pytest.approx(
        risks, abs=2e-3
    )
    rows = kaldi(
        f"lattice-to-ctm-conf --print-args=false --acoustic-scale={1 / SCALE} ark:lat.ark -"
    )
    confidences = [word.confidence for network in networks.values() for word in network.timed_words]
    gaps = np.abs(np.subtract(confidences, [float(row[5]) for row in rows if row[4] != "1"]))
    # Where two alignments are equally good, Kaldi's rounding chooses.
    assert (gaps < 0.011).mean() > 0.995
    assert gaps.max() < 0.05


def test_combination(kaldi):
    theirs = kaldi.transcripts(
        "lattice-add-penalty --word-ins-penalty=3 ark:lat.ark ark:other.ark;"
        f"lattice-combine --inv-acoustic-scale={SCALE} --lat-weights=0.3:0.7 "
        "ark:lat.ark ark:other.ark ark:- |"
        "lattice-mbr-decode ark:- ark,t:-"
    )
    joined = lattices.combine([kaldi.read("lat.ark"), kaldi.read("other.ark")], [0.3, 0.7])
    assert {each.id: lattices.confusion_network(each).words for each in joined} == theirs


def test_pruning_and_depth(kaldi):
    rows = kaldi(
        f"lattice-prune --inv-acoustic-scale={SCALE} --beam=3 ark:lat.ark ark:- |"
        "lattice-depth ark:- ark,t:-"
    )
    ours = {
        each.id: lattices.statistics(lattices.prune(each, beam=3)).depth
        for each in kaldi.read("lat.ark")
    }
    assert ours == pytest.approx({id: float(depth) for id, depth in rows}, rel=1e-4)


@pytest.mark.parametrize("to", ["kaldi", "kaldi-text", "kaldi-plain", "kaldi-plain-text"])
def test_kaldi_reads_what_we_write_with_its_alignments(kaldi, to):
    lattices.write(
        kaldi.folder / "ours", kaldi.read("lat.ark")[:20], to=to, words=kaldi.folder / "words.txt"
    )
    script = (
        f"lattice-best-path --lm-scale={SCALE} ark:{{}} ark,t:words ark,t:frames;"
        "head -qn 20 words frames"
    )
    assert kaldi(script.format("ours")) == kaldi(script.format("lat.ark"))


@pytest.mark.parametrize(
    "flags",
    ["ark,t:theirs", "--write-compact=false ark:theirs", "--write-compact=false ark,t:theirs"],
)
def test_we_read_what_kaldi_writes(kaldi, flags):
    *options, target = flags.split()
    kaldi(f"lattice-copy {' '.join(options)} 'scp:head -5 lat.scp |' {target}")
    for one, other in zip(kaldi.read("lat.ark")[:5], kaldi.read("theirs"), strict=True):
        assert (one.id, one.frames, one.best_path().words) == (
            other.id,
            other.frames,
            other.best_path().words,
        )
        assert one.best_path().cost == pytest.approx(other.best_path().cost, rel=1e-5)


def test_scp_files_both_ways(kaldi, monkeypatch):
    monkeypatch.chdir(kaldi.folder)
    lattices.write("ark,scp:ours.ark,ours.scp", kaldi.read("lat.scp"), words="words.txt")
    assert kaldi("lattice-copy scp:ours.scp ark,t:-") == kaldi("lattice-copy ark:lat.ark ark,t:-")


def test_openfst_compiles_our_text(kaldi, peer):
    lattice = kaldi.read("lat.ark")[0]
    lattices.write(kaldi.folder / "one.fst", [lattice])
    symbols = "--isymbols=words.txt --osymbols=words.txt"
    kaldi(f"{peer('fstcompile')} {symbols} one.fst | fstshortestpath > best.fst")
    assert kaldi.read("best.fst")[0].best_path().words == lattice.best_path().words


@pytest.mark.parametrize("to", ["kaldi", "kaldi-text", "kaldi-plain", "kaldi-plain-text"])
def test_kaldi_works_on_lattices_that_came_from_other_formats(kaldi, shared, to):
    """Kaldi insists that all paths to a node are equally long, even where times go backward."""
    (kaldi.folder / "a talk.slf").write_text(
        "N=4 L=4\nI=0 t=0\nI=1 t=0.5\nI=2 t=0.4\nI=3 t=0.9\n"
        "J=0 S=0 E=1 W=a a=-1\nJ=1 S=1 E=2 W=b\nJ=2 S=0 E=2 W=c a=-5\nJ=3 S=2 E=3 W=d\n"
    )
    with pytest.warns(InputWarning, match="end before they start"):
        given = list(lattices.read([shared / "formats/slf", kaldi.folder / "a talk.slf"]))
    with pytest.warns(InputWarning, match="no word list"):
        lattices.write(kaldi.folder / "foreign", given, to=to)
    names = (kaldi.folder / "foreign.words.txt").read_text().split()[::2]
    rows = kaldi("lattice-best-path ark:foreign ark,t:-")
    for lattice, (key, *labels) in zip(given, rows, strict=True):
        ids = lattice.words[lattice.best_path(lattices.Scales()).arcs]
        assert key == lattice.id.replace(" ", "_")
        assert [names[int(label)] for label in labels] == [
            lattice.vocabulary[id] for id in ids if id
        ]
    assert len(kaldi("lattice-depth ark:foreign ark,t:-")) == len(given)


@pytest.mark.parametrize("count", [1, 3])
def test_kaldi_reads_an_archive_of_fsts(kaldi, count):
    given = kaldi.read("lat.ark")[:count]
    with pytest.warns(InputWarning, match="no word list"):
        lattices.write(f"ark,t:{kaldi.folder}/fsts", given, to="fst")
    keys = [row[0] for row in kaldi("fsts-to-transcripts ark:fsts ark,t:-")]
    assert keys == [lattice.id for lattice in given]


@pytest.fixture(scope="module")
def models(kaldi, shared):
    """A pruned trigram, as ARPA and G.fst, and a small bigram, both over Kaldi's words."""
    vocabulary = shared / "data/text/vocab-40k.txt"
    text = lm.read_text(next((shared / "data/text").glob("books-dev*")), vocabulary)
    lm.save(lm.prune(lm.train_ngram(text, 3), threshold=3e-6), kaldi.folder / "old.arpa")
    lm.save(lm.train_ngram(text, 2), kaldi.folder / "new.arpa")
    kaldi(
        "arpa2fst --disambig-symbol='#0' --read-symbol-table=words.txt old.arpa G.fst;"
        "fstproject --project_type=output G.fst | fstarcsort > projected.fst;"
        f"bash {shared}/peers/const-arpa words.txt new.carpa < new.arpa;"
        "lattice-lmrescore --lm-scale=-1 ark:lat.ark projected.fst ark:- |"
        "lattice-lmrescore-const-arpa ark:- new.carpa ark:rescored.ark"
    )
    return lambda name: lattices.load_old_lm(kaldi.folder / name, kaldi.folder / "words.txt")


@pytest.mark.filterwarnings("ignore:the old LM")
@pytest.mark.parametrize(
    ("old", "exact"), [("old.arpa", False), ("G.fst", False), ("old.arpa", True)]
)
def test_rescoring_with_a_pruned_trigram_as_the_old_model(kaldi, models, old, exact):
    def graph_costs(given):
        return {
            (each.id, path.words): path.lm + path.other
            for each in given
            for path in lattices.nbest(each, 5)
        }

    ours = lattices.rescore(
        kaldi.read("lat.ark"), models("new.arpa"), old_lm=models(old), exact_old_lm=exact
    )
    agree = graph_costs(ours) == pytest.approx(graph_costs(kaldi.read("rescored.ark")), abs=0.01)
    assert agree != exact


def test_the_wrong_old_model_is_noticed_and_the_right_one_is_not(kaldi, models, shared):
    right = lm.load(shared / "peers/kaldi/bigram.arpa.xz")
    with pytest.warns(InputWarning, match="--old-lm or --words is probably not"):
        list(lattices.rescore(kaldi.read("lat.ark"), right, old_lm=models("new.arpa")))
    with warnings.catch_warnings(action="error"):
        same = list(lattices.rescore(kaldi.read("lat.ark"), right, old_lm=right))
    assert [each.best_path().cost for each in same] == pytest.approx(
        [each.best_path().cost for each in kaldi.read("lat.ark")]
    )
