"""`relattice sclite` beside the real sclite: the same command line must give the same files."""

import re
import subprocess

import pytest

REPORTS = ("all", "dtl", "prf", "spk", "sgml", "nl.sgml")


@pytest.fixture
def check(peer, run, tmp_path):
    sclite = peer("sclite")

    def contents(folder):
        texts = {path.name: path.read_bytes() for path in folder.iterdir()}
        return {
            name: re.sub(rb'(?i)(creation.date\W+)[^"]*', rb"\1", text)
            for name, text in texts.items()
        }

    def check(*arguments, reports=REPORTS):
        ours, theirs = (
            tmp_path / f"{name}-{len(list(tmp_path.iterdir()))}" for name in ("ours", "theirs")
        )
        theirs.mkdir()
        command = [*map(str, arguments), "-o", *reports, "-f", "0", "-O"]
        subprocess.run([sclite, *command, theirs], check=True, capture_output=True, timeout=60)
        outcome = run("sclite", *command, ours)
        assert outcome.status == 0, outcome.err
        got, wanted = contents(ours), contents(theirs)
        assert got.keys() == wanted.keys()
        for name in wanted:
            pairs = zip(got[name].split(b"\n"), wanted[name].split(b"\n"), strict=True)
            for number, (line, wanted_line) in enumerate(pairs, 1):
                if line != wanted_line:
                    pytest.fail(f"{ours / name}:{number}\n{line}\n{wanted_line}")

    return check


@pytest.mark.parametrize(
    "command",
    [
        "-r csrnab.ref -h csrnab.hyp -i wsj",
        "-r csrnab.ref trn -h csrnab.hyp trn a//title -h csrnab1.hyp -i wsj -l 70",
        "-r csrnab.ref -h csrnab.hyp -i sp -c",
        "-r csrnab1.ref -h csrnab1.hyp -i wsj -c",
        "-r csrnab1.ref -h csrnab1.hyp -i wsj -c NOASCII DH -s",
        "-r tests.ref -h tests.hyp -i spu_id",
        "-r tests.ref -h tests.hyp -i spu_id -F -D",
        "-r tests.ref -h tests.hyp -i spu_id -F -s",
        "-r tests.ref -h tests.hyp -i spu_id -D -c",
        "-r tests.ref -h tests.hyp -i spu_id -D -F -c DH",
        "-r tests.ref.utf8-3bytes -h tests.hyp.utf8-3bytes -i spu_id -F -D -e utf-8",
        "-r tests.ref.utf8-3bytes -h tests.hyp.utf8-3bytes -i spu_id -F -D -e utf-8 -c NOASCII",
        "-r tests.ref.utf8-3bytes -h tests.hyp.utf8-3bytes -i spu_id -c",
        "-r test.turkish.ref -h test.turkish.hyp -i rm -e utf-8",
        "-r test.turkish.ref -h test.turkish.hyp -i rm -e utf-8 babel_turkish",
        "-r test.turkish.ref -h test.turkish.hyp -i rm -e utf-8 babel_turkish -c",
        "-r lvc_ref.stm stm -h lvc_hyp.ctm ctm",
        "-r lvc_ref.stm stm -h lvc_hypc.ctm ctm -F -D -l 100",
        "-r lvc_ref.stm stm -h lvc_hypc.ctm ctm -c",
        "-r lvc_refe.stm stm -h lvc_hyp.ctm ctm",
        "-r glm/lvc_refe.stm stm -h glm/lvc_hyp.ctm ctm",
        "-r glm/lvc_refe.stm.filt stm -h glm/lvc_hyp.ctm.filt ctm",
    ],
)
def test_nist_files(command, check, shared, monkeypatch):
    monkeypatch.chdir(shared / "formats/sctk")
    check(*command.split())
    check(*command.split(), reports=["lur"])


@pytest.mark.parametrize(("cases", "flags"), [(10_000, "-D -F"), (1000, ""), (2000, "-s -D -l 40")])
def test_random_alternations_optional_words_and_fragments(cases, flags, check, transcriber, write):
    random = transcriber(cases)
    ids = [f"s{number % 7}-{number}" for number in range(cases)]
    reference = write(
        "ref", {id: random.sentence(alternations=0.2, optional=0.15, fragments=0.1) for id in ids}
    )
    hypothesis = write(
        "hyp", {id: random.sentence(alternations=0.05, optional=0.15, fragments=0.1) for id in ids}
    )
    check("-r", reference, "-h", hypothesis, "-i", "rm", *flags.split(), reports=["all", "dtl"])


def test_random_alternations_by_character(check, transcriber, write):
    """With one alternation in each, since sclite crashes on more."""
    random = transcriber(0)
    choices = (" / ".join(random.sentence(2, shortest=1) for _ in "123") for _ in range(500))
    reference = {
        f"s-{number}": f"{random.word()} {{ {choice} }} {random.word()}"
        for number, choice in enumerate(choices)
    }
    hypothesis = {id: random.sentence(4) for id in reference}
    check(
        "-r",
        write("ref", reference),
        "-h",
        write("hyp", hypothesis),
        "-i",
        "rm",
        "-c",
        reports=["all"],
    )


@pytest.mark.parametrize("seed", range(12))
def test_summaries_of_few_and_silent_speakers(seed, check, transcriber, write):
    random = transcriber(seed)
    ids = [f"{'s' * random.randint(1, 9)}_{number}" for number in range(seed + 1)]
    reference = write("ref", {id: random.sentence(3) for id in ids})
    hypothesis = write("hyp", {id: random.sentence(3) for id in reversed(ids)})
    check("-r", reference, "-h", hypothesis, "trn", "t" * (seed * 9 + 1), "-i", "swb")


def timed_words(random, name, count, alternations=0.0, durations=(0.1, 0.2, 0.34)):
    time = 0.0
    for _ in range(count):
        time += random.choice([0, 0, 0.01, 0.1, 0.5])
        duration = random.choice(durations)
        words = [
            f"{name} {time:.2f} {duration} {random.word(0.1, 0.1)} {random.random():.2f}\n"
            for _ in "12"
        ]
        if random.random() < alternations:
            yield f"{name} * * <ALT_BEGIN>\n{words[0]}"
            yield f"{name} * * <ALT>\n{words[1]}{name} * * <ALT_END>\n"
        else:
            yield words[0]
        time += duration


CHANNELS = ("one A", "one B", "two A")


@pytest.mark.parametrize("seed", range(12))
def test_random_segments_with_labels_and_confidences(seed, check, transcriber, write):
    random = transcriber(seed)
    lines = [
        ';; CATEGORY "0" "" ""\n;; CATEGORY "1" "Sex" "Of the speaker"\n'
        ';; LABEL "O" "Overall" "All"\n'
    ]
    lines.append(
        ';; LABEL "F" "Women" "Read by women"\n;; LABEL "M" "Men and//boys" "Read by men"\n'
    )
    for name in CHANNELS:
        for start in range(0, 60, 3):
            text = random.sentence(alternations=0.1, optional=0.1)
            text = "IGNORE_TIME_SEGMENT_IN_SCORING" if random.random() < 0.1 else text
            end = start + random.choice([1.1, 2.3, 2.7, 3])
            lines.append(
                f"{name} S{random.randint(1, 2 + 2 * seed)} {start} {end} "
                f"<O,{random.choice('FM')}> {text}\n"
            )
    words = "".join(word for name in CHANNELS for word in timed_words(random, name, 200, 0.05))
    command = (
        "-r",
        write("ref", "".join(lines)),
        "stm",
        "-h",
        write("hyp", words),
        "ctm",
        "title",
        "-F",
        "-D",
    )
    check(*command)
    check(*command, reports=["lur"])


@pytest.mark.parametrize("seed", range(12))
def test_random_ctm_files_are_cut_in_the_same_places(seed, check, transcriber, write):
    """All words last equally long, since sclite 2.4.10 looks up one duration in the wrong file."""
    random = transcriber(seed)
    reference, hypothesis = (
        write(
            file,
            "".join(
                word
                for name in CHANNELS
                for word in timed_words(random, name, 300, durations=[0.2])
            ),
        )
        for file in ("ref", "hyp")
    )
    check("-r", reference, "ctm", "-h", hypothesis, "ctm", "-D")


@pytest.mark.parametrize(
    ("encoding", "flags", "text"),
    [
        ("gbk", "gb -c", "语音识别 ABC丄x 测试"),
        ("gbk", "gb -c NOASCII", "语音abc识别 A-B测试"),
        ("latin-1", "ext_ascii", "Été à NOËL garçon"),
        ("latin-1", "ascii", "Été à NOËL garçon"),
        ("utf-8", "ascii", "voilà\xa0Å à 语音\u3000识别"),
        ("utf-8", "utf-8 babel_vietnamese", "Đường PHỐ Ở ĐÂY Ỹ Ñ"),
        ("utf-8", "utf-8 babel_kazakh", "ҚАЗАҚ ТІЛІ Ёж ҺӘҰҮ"),
        ("utf-8", "utf-8 babel_guarani -c", "G̃UAHẼ ÑANDE"),
        ("utf-8", "utf-8 babel_lithuanian", "ĄČĖĘĮŠŪŲŽ É"),
    ],
)
def test_encodings(encoding, flags, text, check, write):
    reference = write("ref", f"{text} (a-1)\n{text} (a-2)\n{text} (a-3)\n".encode(encoding))
    hypothesis = write(
        "hyp", f"{text.lower()} (a-1)\n{text[::-1]} (a-2)\n (a-3)\n".encode(encoding)
    )
    check("-r", reference, "-h", hypothesis, "-i", "rm", "-e", *flags.split())


def test_standard_output(peer, run, write):
    files = (
        "-r",
        write("ref", {"a-1": "x y z", "b-1": "y"}),
        "-h",
        write("hyp", {"a-1": "x z z z", "b-1": ""}),
    )
    for flags in (
        ["-o", "all", "stdout"],
        ["-o", "rsum", "sum", "sum", "stdout"],
        ["-o", "sgml", "stdout"],
    ):
        theirs = subprocess.run(
            [peer("sclite"), *files, "-i", "rm", *flags], capture_output=True, text=True
        ).stdout
        outputs = run("sclite", *files, "-i", "rm", *flags).out, theirs
        assert len({re.sub('creation_date="[^"]*', "", output) for output in outputs}) == 1
