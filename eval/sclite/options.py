"""sclite's command line. A flag takes the words that follow it, up to the next flag.

Its flags take varying numbers of words, and `-h` names a hypothesis, so it has a parser of its own.
sclite's quirks are kept, since existing scripts may rely on them: naming a report twice turns it
off. A flag of sclite's that we lack is refused by name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...core.errors import InputError, warn
from .dialect import ENCODINGS, LANGUAGES, Dialect

_REPORTS = ("sum", "rsum", "spk", "dtl", "lur", "pralign", "prf", "sgml", "nl.sgml", "stdout")
_REPORT_GROUPS = {"pra": {"pralign"}, "all": {"sum", "rsum", "pralign"}}
_PLOTS = ("det", "bhist", "sbhist", "hist", "none")
_ID_STYLES = ("rm", "swb", "spu_id", "wsj", "atis", "sp")
_FORMAT_PAIRS = (("trn", "trn"), ("stm", "ctm"), ("ctm", "ctm"))
_DEFAULT_WIDTH = 1000
_UNSUPPORTED = {
    "-d": "alignment by diff",
    "-L": "words weighted by a language model",
    "-m": "cutting one side to the other's time",
    "-P": "reading piped alignments",
    "-S": "inferred word boundaries",
    "-T": "alignment by time",
    "-w": "word weights",
}


class _Arity(NamedTuple):
    """How many words a flag takes."""

    least: int
    most: int


_ARITY = {
    "-r": _Arity(1, 2),
    "-h": _Arity(1, 3),
    "-e": _Arity(1, 2),
    "-c": _Arity(0, 2),
    **dict.fromkeys(("-o", "-C"), _Arity(1, 99)),
    **dict.fromkeys(("-i", "-O", "-n", "-f", "-l"), _Arity(1, 1)),
    **dict.fromkeys(("-s", "-D", "-F", "-p"), _Arity(0, 0)),
}


class _Flag(NamedTuple):
    name: str
    words: list[str]


class Input(NamedTuple):
    """The reference, or a hypothesis."""

    path: str
    format: str
    title: str


@dataclass(frozen=True)
class Options:
    """A parsed command line."""

    reference: Input
    hypotheses: list[Input]
    dialect: Dialect
    id_style: str | None
    """-i"""
    folder: str | None
    """-O"""
    name: str | None
    """-n"""
    width: int
    """-l"""
    piped: bool
    """-p"""
    feedback: int
    """-f"""
    reports: set[str]
    """-o"""


def parse_options(arguments: Sequence[str]) -> Options:
    """Of a repeated flag the last counts, except that each -h and each -o adds to the others."""
    flags = _grouped(arguments)
    last = dict(flags)
    if "-r" not in last or "-h" not in last:
        raise InputError("name a reference with -r and a hypothesis with -h; --help says more")
    first_words = {name: words[0] for name, words in flags if words}
    reference = _input(*last["-r"])
    reports = _reports(flags)
    options = Options(
        reference=reference,
        hypotheses=[_input(*words) for name, words in flags if name == "-h"],
        dialect=_dialect(last, reference),
        id_style=_choice("-i", first_words["-i"], _ID_STYLES) if "-i" in last else None,
        folder=first_words.get("-O"),
        name=first_words.get("-n"),
        width=_number("-l", first_words["-l"]) if "-l" in last else _DEFAULT_WIDTH,
        piped="-p" in last,
        feedback=_feedback(last, reports),
        reports=reports,
    )
    _check(options)
    plots = [word for word in last.get("-C", ()) if _choice("-C", word, _PLOTS) != "none"]
    if plots:
        warn(
            f"-C {' '.join(plots)}: plots of confidences are not written. No report depends on them"
        )
    return options


def _grouped(arguments: Sequence[str]) -> list[_Flag]:
    flags: list[_Flag] = []
    for argument in arguments:
        if argument in _UNSUPPORTED:
            raise InputError(f"sclite's {argument} ({_UNSUPPORTED[argument]}) is not supported")
        if argument in _ARITY:
            flags.append(_Flag(argument, []))
        elif argument.startswith("-"):
            raise InputError(f"there is no flag {argument}; --help lists them")
        elif not flags or len(flags[-1].words) == _ARITY[flags[-1].name].most:
            raise InputError(f'expected a flag, found "{argument}"')
        else:
            flags[-1].words.append(argument)
    for name, words in flags:
        if len(words) < _ARITY[name].least:
            raise InputError(f"{name} needs a value")
    return flags


def _input(path: str, format: str = "trn", title: str | None = None) -> Input:
    return Input(path, format, path if title is None else title)


def _dialect(flags: Mapping[str, list[str]], reference: Input) -> Dialect:
    encoding, *languages = map(str.lower, flags.get("-e", ["ascii"]))
    characters = "-c" in flags
    if characters and reference.format == "ctm":
        warn("as in sclite, -c does nothing when the reference is ctm: words are scored")
        characters = False
    return Dialect(
        encoding=_choice("-e", encoding, ENCODINGS),
        language=_choice("-e", languages[0], tuple(LANGUAGES)) if languages else "generic",
        case_sensitive="-s" in flags,
        optional_words="-D" in flags,
        fragments="-F" in flags,
        characters=characters,
        splitting=frozenset(_choice("-c", word, ("NOASCII", "DH")) for word in flags.get("-c", ())),
    )


def _reports(flags: list[_Flag]) -> set[str]:
    """As in sclite, naming a report a second time turns it off."""
    if not any(name in ("-o", "-p") for name, _ in flags):
        return {"sum", "stdout"}
    named = [word for name, words in flags if name == "-o" for word in words]
    reports: set[str] = set()
    for word in named:
        if _choice("-o", word, (*_REPORTS, *_REPORT_GROUPS, "none")) == "none":
            reports.clear()
        else:
            reports ^= _REPORT_GROUPS.get(word, {word})
    return reports


def _feedback(flags: Mapping[str, list[str]], reports: set[str]) -> int:
    """Unless -f decides, sclite is silent when it is asked to print its results."""
    if "-p" in flags:
        return 0
    if "-f" in flags:
        return _number("-f", flags["-f"][0])
    return 0 if "-o" in flags and "stdout" in reports else 1


def _choice(flag: str, word: str, known: Sequence[str]) -> str:
    if word not in known:
        raise InputError(f"{flag} {word} is not supported; it takes {', '.join(known)}")
    return word


def _number(flag: str, word: str) -> int:
    if not word.isdecimal():
        raise InputError(f'{flag} takes a whole number, not "{word}"')
    return int(word)


def _check(options: Options) -> None:
    for hypothesis in options.hypotheses:
        if (options.reference.format, hypothesis.format) not in _FORMAT_PAIRS:
            raise InputError(
                f"scoring {hypothesis.format} against {options.reference.format} is not supported: "
                "only trn against trn, and ctm against stm or ctm"
            )
    if options.reference.format == "trn" and options.id_style is None:
        raise InputError("trn files need -i, which says where an id names its speaker: try -i rm")
    if options.piped and "stdout" in options.reports:
        raise InputError("-p and -o stdout both write to standard output; give one of them")
