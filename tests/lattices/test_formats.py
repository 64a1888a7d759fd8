import gzip
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from lattice_graphs import all_paths, assert_same_paths, chain, random_lattice, write_words

from relattice import lattices
from relattice.core import InputError, InputWarning
from relattice.lattices import Scales

KALDI = ["kaldi", "kaldi-text", "kaldi-plain", "kaldi-plain-text"]


@pytest.fixture
def words(tmp_path):
    return write_words(tmp_path / "words.txt")


@pytest.fixture(scope="module")
def given():
    return [random_lattice(seed) for seed in range(12)]


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, **options):
        (tmp_path / "x.lat").write_bytes(text.encode() if isinstance(text, str) else text)
        return list(lattices.read(tmp_path / "x.lat", **options))

    return read_text


def alignments_of(lattice):
    return sorted(
        np.concatenate([lattice.alignments.of(arc) for arc in arcs]).tolist()
        for arcs in all_paths(lattice)
    )


@pytest.mark.parametrize("to", [*KALDI, "slf"])
def test_what_is_written_is_read_back(tmp_path, given, words, to):
    lattices.write(tmp_path / "x.gz", given, to=to, words=words)
    for one, other in zip(given, lattices.read(tmp_path / "x.gz", words=words), strict=True):
        assert (other.id, other.frames, other.lm_apart) == (one.id, one.frames, to == "slf")
        assert_same_paths(one, other)
        if to == "slf":
            assert (other.scales, other.word_aligned, other.times.tolist()) == (
                one.scales,
                False,
                one.times.tolist(),
            )
            assert other.lm.tolist() == one.lm.tolist()
        else:
            assert alignments_of(other) == alignments_of(one)


@pytest.mark.parametrize(("name", "count"), [("x.fst", 1), ("x.fst", 5), ("folder", 5)])
@pytest.mark.parametrize("numbers", [False, True])
def test_openfst_text_keeps_whole_costs(tmp_path, given, words, name, count, numbers):
    words = words if numbers else None
    lattices.write(tmp_path / name, given[:count], to="fst", words=words)
    for one, other in zip(given[:count], lattices.read(tmp_path / name, words=words), strict=True):
        assert other.id == (one.id if count > 1 else "x")
        assert other.best_path().words == one.best_path().words
        np.testing.assert_allclose(
            sorted(lattices.posteriors(other)), sorted(lattices.posteriors(one)), atol=1e-5
        )


@pytest.mark.parametrize(
    "text", ["7 3 a 1.5\n7 3 b\n3 2\n", "7 3 x a 1.5\n7 3 y b\n3 2\n", "7 3 a 1.5\n7 3 b 0\n3 2"]
)
def test_acceptors_and_transducers(read_text, text):
    assert [(path.words, path.cost) for path in lattices.nbest(read_text(text)[0], 5)] == [
        (("b",), 2),
        (("a",), 3.5),
    ]


def test_nbest_lists_come_back(tmp_path, given):
    lattices.write(tmp_path / "x.nbest", given, n=4)
    for one, other in zip(given, lattices.read(tmp_path / "x.nbest"), strict=True):
        expected, found = (
            {p.words: [p.acoustic, p.lm, p.other] for p in lattices.nbest(each, 4)}
            for each in (one, other)
        )
        assert found == {words: pytest.approx(costs, abs=1e-3) for words, costs in expected.items()}


def test_a_list_with_only_text_and_scores(read_text):
    (lattice,) = read_text(
        '{"id": 1, "text": "a b", "score": -2}\n\n{"id": 1, "text": "a", "score": -1}\n'
    )
    assert [(path.words, path.cost) for path in lattices.nbest(lattice, 5)] == [
        (("a",), 1),
        (("a", "b"), 2),
    ]


@pytest.mark.parametrize("form", ["ark,scp", "ark,t,scp"])
def test_an_scp_file_picks_and_renames(tmp_path, given, words, form):
    lattices.write(f"{form}:{tmp_path}/a b.ark,{tmp_path}/x.scp", given, words=words)
    lines = (tmp_path / "x.scp").read_text().splitlines()
    (tmp_path / "y.scp").write_text(f"{lines[7]}\nnew-{lines[2]}\n")
    found = list(lattices.read(f"scp:{tmp_path}/y.scp", words=words))
    assert [lattice.id for lattice in found] == ["utt-7", "new-utt-2"]
    assert_same_paths(found[1], given[2])


@pytest.mark.parametrize("name", ["{}", "{}/lat.*.gz", "ark,s,cs:gunzip -c {}/lat.*.gz |"])
def test_a_decoding_folder_is_read_in_the_order_of_its_jobs(tmp_path, given, words, name):
    for job, lattice in enumerate(given, 1):
        lattices.write(f"ark:|gzip -c > {tmp_path}/lat.{job}.gz", [lattice], words=words)
    assert [each.id for each in lattices.read(name.format(tmp_path), words=words)] == [
        each.id for each in given
    ]


def test_commands_are_not_run(tmp_path, read_text):
    with pytest.raises(InputError, match="commands are not run"):
        list(lattices.read(f"ark:touch {tmp_path}/ran |"))
    with pytest.raises(InputError, match="commands are not run"):
        lattices.write(f"ark:| touch {tmp_path}/ran", [])
    with pytest.raises(InputError, match=r"x\.lat:1: .*not run"):
        read_text(f"utt touch {tmp_path}/ran |\n")
    assert not (tmp_path / "ran").exists()


def test_a_small_buffer_and_small_batches_change_nothing(tmp_path, words, monkeypatch):
    given = [random_lattice(seed) for seed in range(40)] + [random_lattice(1, most_nodes=900)]
    lattices.write(tmp_path / "x.ark", given, words=words)
    monkeypatch.setattr("relattice.lattices.formats.fst.kaldi.BUFFER_BYTES", 1)
    monkeypatch.setattr("relattice.lattices.batch.BATCH_ARCS", 30)
    found = list(lattices.read(tmp_path / "x.ark", words=words, lm_scale=2, word_penalty=0.5))
    assert [each.best_path().cost for each in found] == pytest.approx(
        [each.best_path().cost for each in given]
    )


def test_without_a_word_list_numbers_stay_numbers_and_words_get_a_list(tmp_path, given, words):
    lattices.write(tmp_path / "x.ark", given, words=words)
    lattices.write(tmp_path / "y.ark", lattices.read(tmp_path / "x.ark"))
    assert (tmp_path / "y.ark").read_bytes() == (tmp_path / "x.ark").read_bytes()
    with pytest.warns(InputWarning, match=r"z\.ark\.words\.txt"):
        lattices.write(tmp_path / "z.ark", given)
    assert_same_paths(
        next(lattices.read(tmp_path / "z.ark", words=tmp_path / "z.ark.words.txt")), given[0]
    )


def test_a_word_list_that_does_not_fit_is_noticed(tmp_path, given, words):
    lattices.write(tmp_path / "x.ark", given, words=words)
    words.write_text("<eps> 0\na 1\n")
    with pytest.raises(InputError, match=r"x\.ark: word number \d is not in .*words\.txt"):
        list(lattices.read(tmp_path / "x.ark", words=words))
    with pytest.raises(InputError, match="lacks words of the lattices: <unk>, b, c"):
        lattices.write(tmp_path / "y.ark", given, words=words)
    assert not (tmp_path / "y.ark").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\nb\n", ":1: expected"),
        ("a 1\nb 1\n", "two words"),
        ("", "empty"),
        ("a 99999999999", "above"),
    ],
)
def test_bad_word_lists(words, text, cause):
    words.write_text(text)
    with pytest.raises(InputError, match=cause):
        lattices.read("-", words=words)


def test_times_survive_in_kaldis_form_without_alignments(tmp_path, words):
    lattices.write(tmp_path / "x.ark", [chain("u", {"a": 0}, {"b": 0})], words=words)
    (lattice,) = lattices.read(tmp_path / "x.ark", words=words, frame_shift=0.03, alignments=False)
    assert lattice.best_path().timed_words == [("a", 0, 0.3, None), ("b", 0.3, 0.3, None)]


def test_an_empty_lattice_is_reported_and_the_rest_are_read(read_text):
    skipped = []
    assert [
        each.id for each in read_text("one \n\ntwo \n0 1 5\n1\n\n", on_skip=skipped.append)
    ] == ["two"]
    assert [utterance.id for utterance in skipped] == ["one"]


def test_a_cut_kaldi_archive_is_refused(tmp_path, given, words, read_text):
    lattices.write(tmp_path / "x.ark", given[:1], words=words)
    whole = (tmp_path / "x.ark").read_bytes()
    for length in range(1, len(whole), 7):
        with pytest.raises(InputError, match=r"x\.lat: .*utterance utt-0: .*truncated"):
            read_text(whole + whole[:length])


@pytest.mark.parametrize("to", [*KALDI, "slf", "fst", "nbest"])
def test_damaged_files_are_read_or_refused_but_never_crash(tmp_path, given, words, read_text, to):
    lattices.write(tmp_path / "x.whole", given[:2], to=to, words=words, n=3)
    whole, random, refused = (
        np.fromfile(tmp_path / "x.whole", np.uint8),
        np.random.default_rng(0),
        0,
    )
    for _ in range(150):
        damaged = whole.copy()
        damaged[random.integers(len(whole), size=2)] = random.choice(
            [*whole[:200], 255, 127, 45], 2
        )
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                assert all(
                    math.isfinite(each.best_path().cost)
                    for each in read_text(damaged.tobytes(), words=words)
                )
        except InputError as error:
            assert "x.lat" in str(error)
            refused += 1
    assert refused


SLF = """VERSION=1.0
N=3 L=2
I=0 t=0 W=!NULL
I=1 t=0.5 W=café
I=2 t=0.7 W=b
J=0 S=0 E=1 a=-1 l=-2
J=1 S=1 E=2 a=-3
"""


@pytest.mark.parametrize(
    "data",
    [
        SLF.encode("utf-8-sig"),
        SLF.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(SLF.encode()),
        SLF.replace("é", "e\u0301").replace(" ", "\t").replace("\n", " \n\n"),
        SLF.replace("é", "\\303\\251").replace("W=b", 'W="b" x=1'),
        SLF.replace("N=3 L", "NODES=3 LINKS")
        .replace("S=", "START=")
        .replace("LINKSTART", "LINKS")
        .replace("W=", "WORD="),
    ],
)
def test_slf_as_people_save_it(read_text, data):
    path = read_text(data)[0].best_path()
    assert (path.timed_words, path.acoustic, path.lm) == (
        [("café", 0, 0.5, None), ("b", 0.5, 0.2, None)],
        4,
        2,
    )


@pytest.mark.parametrize(
    ("written", "word"), [("\\'KAY", "'KAY"), ("'EM", "'EM"), ("'a b'", "a_b"), ('"x\\"y"', 'x"y')]
)
def test_slf_quoting(read_text, tmp_path, written, word):
    (lattice,) = read_text(f"N=2 L=1\nJ=0 S=0 E=1 W={written} a=-1 d='x'\n")
    lattices.write(tmp_path / "y.slf", [lattice])
    assert (
        lattice.best_path().words
        == next(lattices.read(tmp_path / "y.slf")).best_path().words
        == (word,)
    )


def test_slf_bases_and_scales(read_text):
    link = "N=2 L=1\nJ=0 S=0 E=1 W=a a={} l={} r={}\n"
    (tens,) = read_text(
        "base=10 lmscale=4 wdpenalty=-1 acscale=0.5 prscale=2\n" + link.format(-2, -3, -5)
    )
    assert tens.scales == Scales(4, math.log(10))
    assert tens.best_path().cost == pytest.approx(math.log(10) * (0.5 * 2 + 4 * 3 + 2 * 5 + 1))
    assert read_text("base=0\n" + link.format(0.5, 0.25, 1))[0].best_path().cost == pytest.approx(
        math.log(8)
    )


def test_slf_words_that_start_at_their_node(read_text):
    (lattice,) = read_text(
        SLF.replace("W=!NULL", "W=a").replace("W=b", "W=!SENT_END"), slf_dialect="pocketsphinx"
    )
    assert lattice.best_path().timed_words == [("a", 0, 0.5, None), ("café", 0.5, 0.2, None)]
    assert lattice.acoustic[lattice.best_path().word_arcs].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SLF.rpartition("J=1")[0], "truncated: its header promises 2 links"),
        (SLF.replace("L=2", "L=1000000000"), "promises 1,000,000,000 links"),
        (SLF.replace("E=2", "E=9"), ":7: the link names node 9"),
        (SLF.replace("a=-3", "a=nan"), ":7: expected a number for a="),
        (SLF.replace("L=2", "L=3") + "J=2 S=2 E=1\n", "cycle"),
        ("u\n0 1 4 1,x,\n1\n", ":2: expected an arc"),
        ("u\n0 1 4 1,2,\n\n", "no final state"),
        ("u\n0 1 4\n1 2 5\n1\n", ":4: the file is truncated"),
        ("u\n0 1 4\n1\n\n1 2 5\n", ":5: expected the id"),
        ('{"id": "u"}', ":1: expected a hypothesis .* lacks 'text'"),
        ('{"id": "u", "text": "\\ud800", "cost": 1}', ":1: expected a hypothesis"),
        (
            "".join(f'{{"id": "{id}", "text": "a", "cost": 1}}\n' for id in "uvu"),
            "utterance u: .*not together",
        ),
        ("u\n0 1 4 nan,1,\n1\n", "utterance u: .*NaN"),
        ("0 1 a 0.5\n0 1 b nan\n1\n", "NaN"),
        ("u\n0 1 4\n1 0 5\n1\n", "utterance u: .*cycle"),
        ("some words of a transcript\n", ":1: expected lattices"),
        (b"u \0BFM \4", "other than lattices"),
        ("", "empty"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*end before they start")
def test_bad_files_name_the_place_and_the_cause(read_text, text, message):
    with pytest.raises(InputError, match=rf"x\.lat.*{message}"):
        read_text(text)


def test_an_id_never_leaves_the_folder(tmp_path):
    ids = ["../up", "/root", "..", "a b", "..\\up", "C:x", "nul"]
    lattices.write(tmp_path / "out", [chain(id, {"a": 0}) for id in ids], to="slf")
    assert {file.parent for file in tmp_path.rglob("*.slf")} == {tmp_path / "out"}
    assert sorted(lattice.id for lattice in lattices.read(tmp_path / "out")) == sorted(ids)


def test_an_id_too_long_for_a_file_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match=r"utterance é+\.\.\.: the id is too long"):
        lattices.write(
            tmp_path / "out", [chain("a", {"a": 0}), chain("é" * 200, {"a": 0})], to="slf"
        )
    assert not list(tmp_path.iterdir())


def test_accents_are_composed_in_names_keys_and_escapes(tmp_path, words, read_text):
    lattices.write(tmp_path / "x.ark", [chain("e\u0301", {"a": 0})], words=words)
    (tmp_path / "e\u0301.slf.gz").write_text(SLF.replace("é", "e\\314\\201"))
    found = [*lattices.read([tmp_path / "x.ark", tmp_path / "e\u0301.slf.gz"], words=words)]
    found += read_text('{"id": "e\\u0301", "text": "cafe\\u0301", "cost": 1}')
    assert [(each.id, each.best_path().words[0]) for each in found] == [
        ("é", "a"),
        ("é", "café"),
        ("é", "café"),
    ]


def test_the_first_version_of_our_archive_is_still_read():
    (lattice,) = lattices.read(Path(__file__).with_name("version-1.lat"))
    path = lattice.best_path()
    assert (path.timed_words, path.cost) == ([("good", 0, 0.1, None), ("day", 0.1, 0.1, None)], 4)


@pytest.mark.parametrize("name", ["compact.ark", "compact.txt", "noncompact.ark", "noncompact.txt"])
def test_kaldis_files_hold_the_slf_lattice_that_they_were_made_from(shared, name):
    (lattice,) = lattices.read(
        shared / "formats/kaldi" / name, words=shared / "formats/kaldi/words.txt"
    )
    (source,) = lattices.read(shared / "formats/slf/theanolm.slf")
    assert (source.id, source.scales) == ("utterance 123", Scales(12.3, -0.7))
    assert (lattice.id, lattice.best_path().words) == ("utt123", ("it", "didn't", "elaborate"))
    assert_same_paths(lattice, source)


@pytest.mark.parametrize(
    ("name", "words", "first", "arcs"),
    [
        ("htk-ami-134465.lat.gz", "OKAY", None, 1410),
        ("pocketsphinx-goforward.slf", "go forward ten meters", 0.46, None),
        ("sphinx4.slf", "the green one right in the middle", 0.27, 97),
    ],
)
def test_real_slf_dialects(shared, name, words, first, arcs):
    (lattice,) = lattices.read(shared / "formats/slf" / name)
    assert " ".join(lattice.best_path().words) == words
    assert first in (None, lattice.best_path().timed_words[0].start)
    assert arcs in (None, lattice.arc_count)
    assert (lattice.times[lattice.targets] >= lattice.times[lattice.sources]).all()
