"""sclite's command line. A flag takes the words that follow it, up to the next flag."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...core.errors import InputError, warn
from .dialect import ENCODINGS, LANGUAGES, Dialect

_REPORTS = ("sum", "rsum", "spk", "dtl", "lur", "pralign", "prf", "sgml", "nl.sgml", "stdout")
_REPORT_GROUPS = {"pra": {"pralign"}, "all": {"sum", "rsum", "pralign"}}
_PLOTS = ("det", "bhist", "sbhist", "hist", "none")
_ID_STYLES = ("rm", "swb", "spu_id", "wsj", "atis", "sp")
_FORMAT_PAIRS = (("trn", "trn"), ("stm", "ctm"), ("ctm", "ctm"))
_LACKING = {
    "-d": "alignment by diff",
    "-L": "words weighted by a language model",
    "-m": "cutting one side to the other's time",
    "-P": "reading piped alignments",
    "-S": "inferred word boundaries",
    "-T": "alignment by time",
    "-w": "word weights",
}
# The least and the most words that each flag takes.
_ARITY = {"-r": (1, 2), "-h": (1, 3), "-e": (1, 2), "-c": (0, 2), "-o": (1, 99), "-C": (1, 99)}
_ARITY |= dict.fromkeys(("-i", "-O", "-n", "-f", "-l"), (1, 1)) | dict.fromkeys(
    ("-s", "-D", "-F", "-p"), (0, 0)
)


class Input(NamedTuple):
    path: str
    format: str
    title: str


@dataclass
class Options:
    reference: Input
    hypotheses: list[Input]
    dialect: Dialect
    id_style: str | None
    folder: str | None
    name: str | None
    width: int
    piped: bool
    feedback: int = 1
    reports: set[str] = field(default_factory=set)


def parse_options(arguments: Sequence[str]) -> Options:
    flags = _grouped(arguments)
    last = {flag: words for flag, words in flags}  # noqa: C416 (of a repeated flag, the last counts)
    if "-r" not in last or "-h" not in last:
        raise InputError("name a reference with -r and a hypothesis with -h; --help says more")
    encoding, language, *_ = *map(str.lower, last.get("-e", ["ascii"])), "generic"
    dialect = Dialect(
        encoding=_choice("-e", encoding, ENCODINGS),
        language=_choice("-e", language, tuple(LANGUAGES)),
        case_sensitive="-s" in last,
        optional_words="-D" in last,
        fragments="-F" in last,
        characters="-c" in last,
        splitting=frozenset(_choice("-c", word, ("NOASCII", "DH")) for word in last.get("-c", ())),
    )
    options = Options(
        reference=_input(*last["-r"]),
        hypotheses=[_input(*words) for flag, words in flags if flag == "-h"],
        dialect=dialect,
        id_style=_choice("-i", last["-i"][0], _ID_STYLES) if "-i" in last else None,
        folder=last["-O"][0] if "-O" in last else None,
        name=last["-n"][0] if "-n" in last else None,
        width=_number("-l", last["-l"][0]) if "-l" in last else 1000,
        piped="-p" in last,
    )
    if "-o" in last or options.piped:
        options.reports = _reports(
            [word for flag, words in flags if flag == "-o" for word in words]
        )
        options.feedback = int("stdout" not in options.reports)
    else:
        options.reports = {"sum", "stdout"}
    if "-f" in last or options.piped:
        options.feedback = 0 if options.piped else _number("-f", last["-f"][0])
    _check(options)
    if plots := [word for word in last.get("-C", ()) if _choice("-C", word, _PLOTS) != "none"]:
        warn(
            f"-C {' '.join(plots)}: plots of confidences are not written. No report depends on them"
        )
    return options


def _grouped(arguments: Sequence[str]) -> list[tuple[str, list[str]]]:
    flags: list[tuple[str, list[str]]] = []
    for argument in arguments:
        if argument in _LACKING:
            raise InputError(f"sclite's {argument} ({_LACKING[argument]}) is not supported")
        if argument in _ARITY:
            flags.append((argument, []))
        elif argument.startswith("-"):
            raise InputError(f"there is no flag {argument}; --help lists them")
        elif not flags or len(flags[-1][1]) == _ARITY[flags[-1][0]][1]:
            raise InputError(f'expected a flag, found "{argument}"')
        else:
            flags[-1][1].append(argument)
    for flag, words in flags:
        if len(words) < _ARITY[flag][0]:
            raise InputError(f"{flag} needs a value")
    return flags


def _input(path: str, format: str = "trn", title: str | None = None) -> Input:
    return Input(path, format, path if title is None else title)


def _reports(words: list[str]) -> set[str]:
    """As in sclite, naming a report a second time turns it off."""
    reports: set[str] = set()
    for word in words:
        _choice("-o", word, (*_REPORTS, *_REPORT_GROUPS, "none"))
        reports = set() if word == "none" else reports ^ _REPORT_GROUPS.get(word, {word})
    return reports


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
            pair = f"{hypothesis.format} against {options.reference.format}"
            raise InputError(
                f"scoring {pair} is not supported: only trn against trn, and ctm against stm or ctm"
            )
    if options.reference.format == "trn" and options.id_style is None:
        raise InputError("trn files need -i, which says where an id names its speaker: try -i rm")
    if options.piped and "stdout" in options.reports:
        raise InputError("-p and -o stdout both write to standard output; give one of them")
