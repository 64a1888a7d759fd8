"""Times, segments and decode folders, in a Kaldi experiment small enough to work out by hand."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from relattice import acoustic, core, lattices, lm

PHONES = ["<eps>", "SIL", "a_B", "b_E", "c_S"]
MODEL = """<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 3 4 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>
</TopologyEntry> </Topology> <Triples> 4 1 0 0 2 0 1 3 0 2 4 0 3 </Triples>
<LogProbs> [ 0 ] </LogProbs> </TransitionModel>"""
DECODE = ("exp/a/decode", "--words", "data/lang/words.txt", "--lm-scale", 1)
TIMES = ["u1 1 0.020 0.070 AB", "u1 1 0.090 0.020 C", "u2 1 0.000 0.030 C"]


def frames(**lengths):
    """Transition ids in the order of Kaldi's graphs: a phone's exit, and then its self-loops."""
    exits = {name: 2 * PHONES.index(name) for name in lengths}
    return [id for name, n in lengths.items() for id in [exits[name], *[exits[name] - 1] * (n - 1)]]


def arc(source, target, word, ids, cost=0):
    return f"{source} {target} {word} 0,{cost},{'_'.join(map(str, ids))}"


def write_job(number, id, *arcs):
    last = arcs[-1].split()[1]
    core.write_lines(f"exp/a/decode/lat.{number}.gz", [id, *arcs, f"{last} 0,0,", ""])


@pytest.fixture(autouse=True)
def experiment(tmp_path, monkeypatch):
    """In u1, both labels come before their words have been said."""
    monkeypatch.chdir(tmp_path)
    places = ["1 nonword", "2 begin", "3 end", "4 singleton"]
    core.write_lines("data/lang/phones/word_boundary.int", places)
    core.write_lines("data/lang/phones/align_lexicon.int", ["0 0 1", "1 1 2 3", "2 2 4"])
    core.write_lines("data/lang/words.txt", ["<eps> 0", "AB 1", "C 2"])
    core.write_lines("exp/a/phones.txt", [f"{name} {id}" for id, name in enumerate(PHONES)])
    core.write_lines("exp/a/final.mdl", [MODEL])
    said = frames(SIL=2, a_B=3, b_E=4, c_S=2)
    write_job(1, "u1", arc(0, 1, 1, said[:1]), arc(1, 2, 2, said[1:]))
    write_job(2, "u2", arc(0, 1, 2, frames(c_S=3, SIL=5)))


def ctm(run, *arguments):
    done = run("lattice", "ctm", *arguments)
    assert (done.status, done.err) == (0, "")
    return [line.removesuffix(" 1.000") for line in done.out.splitlines()]


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--mbr",
        "--kaldi-model exp/a/final.mdl --word-boundary data/lang/phones/word_boundary.int",
        "--word-boundary data/lang/phones/align_lexicon.int",
    ],
)
def test_words_have_their_own_times(run, options):
    assert ctm(run, *DECODE, *options.split()) == TIMES


def test_the_frame_rate_is_the_experiments_unless_one_is_given(run):
    core.write_lines("exp/a/frame_subsampling_factor", ["3"])
    assert ctm(run, *DECODE)[0] == "u1 1 0.060 0.210 AB"
    assert ctm(run, *DECODE, "--frame-shift", 0.01) == TIMES
    figures = json.loads(run("lattice", "info", *DECODE, "--json").out)
    assert figures["seconds"] == pytest.approx(19 * 0.03)


def test_phones(run):
    assert ctm(run, *DECODE, "--phones")[-2:] == ["u2 1 0.000 0.030 c_S", "u2 1 0.030 0.050 SIL"]


def test_segments_give_the_times_and_channels_of_recordings(run):
    core.write_lines("data/test/segments", ["u1 call-b 7.5 8", "u2 call-b 1 2"])
    expected = ["1.000 0.030 C", "7.520 0.070 AB", "7.590 0.020 C"]
    assert ctm(run, *DECODE, "--segments", "data/test") == [f"call-b 1 {end}" for end in expected]
    core.write_lines("data/test/reco2file_and_channel", ["call-b call B"])
    found = ctm(run, *DECODE, "--segments", "data/test/segments")
    assert found == [f"call B {end}" for end in expected]


def test_files_saved_on_windows_with_tabs_give_the_same(run):
    core.write_lines("data/test/segments", ["u1 r 7.5 8", "u2 r 1 2"])
    core.write_lines("data/test/reco2file_and_channel", ["r call B"])
    core.write_lines("exp/a/frame_shift", ["0.03"])
    expected = ctm(run, *DECODE, "--segments", "data/test")
    for file in [
        *Path("data").glob("*/*/*"),
        *Path("data/test").iterdir(),
        Path("exp/a/frame_shift"),
    ]:
        text = file.read_text().replace(" ", "\t").replace("\n", " \r\n\r\n")
        file.write_bytes(text.encode("utf-8-sig"))
    assert ctm(run, *DECODE, "--segments", "data/test") == expected


@pytest.mark.parametrize(
    ("file", "lines", "options", "message"),
    [
        ("m", ["<Nnet3>"], "--kaldi-model m", "m: expected a Kaldi model"),
        ("m", [MODEL[:200]], "--kaldi-model m", "m: the transition model is truncated"),
        ("b", ["SIL nonword"], "--word-boundary b", "b:1: expected numbers"),
        ("b", ["1 nonword", "2 end"], "--word-boundary b", "u1: its frames do not spell its words"),
        ("b", ["0 0 1", "1 1 2 3"], "--word-boundary b", "the lexicon lacks C"),
        ("s", ["u1 r 0 1"], "--segments s", 's: has no utterance "u2"'),
    ],
)
def test_files_that_do_not_fit_are_refused(run, file, lines, options, message):
    core.write_lines(file, lines)
    done = run("lattice", "ctm", *DECODE, *options.split(), "-o", "out.ctm")
    assert done.status == 2 and message in done.err
    assert not Path("out.ctm").exists()


def test_a_model_that_was_only_found_and_does_not_fit_gets_a_warning(run):
    core.write_lines("data/lang/phones/word_boundary.int", ["1 nonword", "2 end"])
    done = run("lattice", "ctm", *DECODE)
    assert done.status == 0 and "in 2 lattices, words are left unaligned" in done.err
    assert len(done.out.splitlines()) == 3


@pytest.fixture
def rescore(run):
    lm.save(lm.word_loop(["AB", "C"]), "loop.lm")
    return lambda *more: run("rescore", *DECODE, "--lm", "loop.lm", "--graph-cost", "add", *more)


def test_a_decode_folder_keeps_its_jobs(run, rescore):
    Path("exp/a/decode/lat.2.gz").rename("exp/a/decode/lat.3.gz")
    Path("exp/a/decode/lat.2.gz").write_bytes(gzip.compress(b""))
    rescore("-o", "exp/a/new", "--to", "kaldi-folder")
    jobs = [gzip.decompress(Path(f"exp/a/new/lat.{n}.gz").read_bytes())[:2] for n in (1, 2, 3)]
    assert jobs == [b"u1", b"", b"u2"]
    assert Path("exp/a/new/num_jobs").read_text() == "3\n"
    assert ctm(run, "exp/a/new/lat.1.gz", "exp/a/new/lat.3.gz", *DECODE[1:]) == TIMES


def test_each_job_may_be_written_by_a_run_of_its_own(run):
    for job in (2, 1):
        options = *DECODE[1:3], "--to", "kaldi-folder"
        done = run("lattice", "convert", f"exp/a/decode/lat.{job}.gz", "exp/a/new", *options)
        assert done.status == 0
    assert Path("exp/a/new/num_jobs").read_text() == "2\n"
    assert ctm(run, "exp/a/new", *DECODE[1:]) == TIMES


def test_a_decode_folder_is_neither_replaced_nor_mixed_with_another(rescore):
    assert "also an input" in rescore("-o", "exp/a/decode", "--to", "kaldi-folder").err
    core.write_lines("exp/a/old/lat.7.gz", [])
    assert "lat.7.gz of another decoding" in rescore("-o", "exp/a/old", "--to", "kaldi-folder").err


def test_durations_prefer_the_phones_of_usual_length(rescore):
    noise = np.random.default_rng(0).integers(0, 3, (50, 3))
    usual = [frames(SIL=4, a_B=9 + a, b_E=9 + b, c_S=2 + c) for a, b, c in noise]
    acoustic.write_table(
        "ark:exp/a/ali.1.gz", [(f"t{n}", np.int32(x)) for n, x in enumerate(usual)]
    )
    write_job(2, "u2", arc(0, 1, 2, frames(c_S=20)), arc(0, 1, 1, frames(a_B=10, b_E=10), 0.5))
    assert rescore().out.endswith("u2 C\n")
    assert rescore("--duration-weight", 1).out.endswith("u2 AB\n")


def test_from_python():
    words = "data/lang/words.txt"
    first, _ = lattices.read("exp/a/decode", words=words, kaldi_model="exp/a/final.mdl")
    assert first.best_path().timed_words == [("AB", 0.02, 0.07, None), ("C", 0.09, 0.02, None)]
    assert first.alignments.labels.tolist() == frames(SIL=2, a_B=3, b_E=4, c_S=2)
    phones = lattices.KaldiModel.find("exp/a/decode").timed_phones(first)
    assert [phone.word for phone in phones] == PHONES[1:]
