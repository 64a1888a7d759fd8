"""Reading the Java Speech Grammar Format: rules, alternatives, optional parts, repeats, weights and imports."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError, StrPath, some
from ...core.io.text import read_text
from ...core.vocabulary import MARKERS
from .automata import Automaton, Deterministic
from .detection import GRAMMAR_SUFFIXES

DEEPEST = 100
"""Of rules and brackets inside each other."""

_TOKEN = re.compile(
    r"""(?P<space>\s+|//[^\n]*|/\*.*?\*/|\{(?:\\.|[^\\}])*+\}|\#JSGF[^;\n]*;?)
    |(?P<rule><[^<>\s]+>)|(?P<weight>/(?!\*)[^/\n]*/)|(?P<quoted>"(?:\\.|[^\\"\n])*+")
    |(?P<sign>[;=|*+()\[\]])|(?P<word>[^\s;=|*+()\[\]<>{}/"]+)""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_UNCLOSED = {"<": "rule's name", '"': "quotation", "{": "tag", "/": "weight or comment"}


class _Token(NamedTuple):
    kind: str
    text: str
    path: StrPath | None
    line: int
    column: int

    def fault(self, cause: str) -> InputError:
        return InputError(cause, self.path, f"line {self.line}, column {self.column}")

    def unexpected(self, expected: str) -> InputError:
        return self.fault(
            f"expected {expected}, found " + (f'"{self.text[:40]}"' if self.text else "the end")
        )


class _Part(NamedTuple):
    """A word, a reference to a rule, a sequence ("all"), a choice ("any") or a repeat ("+")."""

    kind: str
    token: _Token
    parts: tuple["_Part", ...] = ()
    weights: tuple[float, ...] = ()


@dataclass(eq=False)
class _Grammar:
    name: str = ""
    rules: dict[str, _Part] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    imports: list[tuple["_Grammar", str]] = field(default_factory=list)
    references: list[_Token] = field(default_factory=list)

    def find(self, reference: _Token) -> tuple["_Grammar", str]:
        owner, _, name = reference.text[1:-1].rpartition(".")
        offers = [self] * (name in self.rules)
        offers += (
            other
            for other, wanted in self.imports
            if wanted in (name, "*") and name in other.public
        )
        for grammar in offers:
            if not owner or owner in (grammar.name, grammar.name.rpartition(".")[2]):
                return grammar, name
        raise reference.fault(f"the rule {reference.text} is not defined")


def compile_jsgf(text: str, path: StrPath | None, rule: str | None) -> Deterministic:
    """The sentences of one rule, or by default of any public one."""
    loaded: dict[Path, _Grammar] = {}
    grammar = _Parser(text, path, loaded).grammar()
    for each in (grammar, *loaded.values()):
        for reference in each.references:
            each.find(reference)
    names = [rule.strip("<>")] if rule else grammar.public
    if not names or names[0] not in grammar.rules:
        cause = (
            f"there is no rule <{names[0]}>"
            if names
            else 'no rule is public; put "public" before one'
        )
        raise InputError(f"{cause}. The rules are: {some(grammar.rules) or 'none'}", path)
    builder = _Builder()
    try:
        entries = [
            (1.0, builder.rule(grammar, name, 0, grammar.rules[name].token, 0)) for name in names
        ]
        return builder.automaton.deterministic(builder.automaton.add(None, entries))
    except InputError as error:
        raise InputError(error.cause, error.path or path, error.place) from None


def _tokens(text: str, path: StrPath | None) -> Iterator[_Token]:
    text, place, line, line_start = text.rstrip(), 0, 1, 0
    while place < len(text):
        found = _TOKEN.match(text, place)
        token = _Token(
            (found and found.lastgroup) or "",
            found[0] if found else "",
            path,
            line,
            place - line_start + 1,
        )
        if not found:
            sign = text[place]
            raise token.fault(
                f"this {_UNCLOSED[sign]} is not closed" if sign in _UNCLOSED else f'stray "{sign}"'
            )
        if token.kind != "space":
            yield token._replace(kind=token.text) if token.kind == "sign" else token
        if "\n" in token.text:
            line, line_start = line + token.text.count("\n"), place + token.text.rindex("\n") + 1
        place = found.end()
    yield _Token("end", "", path, line, place - line_start + 1)


class _Parser:
    def __init__(self, text: str, path: StrPath | None, loaded: dict[Path, _Grammar]) -> None:
        self._tokens, self._path, self._loaded, self._grammar = (
            _tokens(text, path),
            path,
            loaded,
            _Grammar(),
        )
        self._next = next(self._tokens)

    def grammar(self) -> _Grammar:
        if self._path is not None:
            self._loaded[Path(self._path).resolve()] = self._grammar
        while self._next.kind != "end":
            keyword = (
                self._take("word").text
                if self._next.text in ("grammar", "import", "public")
                else ""
            )
            if keyword == "grammar":
                self._grammar.name = self._take("word", "the grammar's name").text
            elif keyword == "import":
                self._import(self._take("rule", "a name such as <numbers.*>"))
            else:
                self._rule(is_public=keyword == "public")
            self._take(";", '";"')
        return self._grammar

    def _take(self, kind: str, expected: str = "") -> _Token:
        if (token := self._next).kind != kind:
            raise token.unexpected(expected)
        self._next = next(self._tokens)
        return token

    def _import(self, token: _Token) -> None:
        """From a file beside this one, or in the folders that its package names."""
        *package, wanted = re.split(r"[./\\:]+", token.text[1:-1].strip("./\\:"))
        folder = Path(self._path).parent if self._path else Path()
        names = [
            name + suffix
            for name in ("/".join(package), *package[-1:])
            for suffix in GRAMMAR_SUFFIXES
        ]
        file = next(
            (folder / name for name in names if len(name) < 250 and (folder / name).is_file()), None
        )
        if file is None or len(self._loaded) > DEEPEST:
            raise token.fault(
                f"more than {DEEPEST} grammars are imported"
                if file
                else f"no file {names[-3]} is here"
            )
        other = (
            self._loaded.get(file.resolve())
            or _Parser(read_text(file), file, self._loaded).grammar()
        )
        self._grammar.imports.append((other, wanted))

    def _rule(self, is_public: bool) -> None:
        token = self._take("rule", 'a rule such as "public <answer> = yes | no;"')
        if (name := token.text[1:-1]) in self._grammar.rules:
            raise token.fault(
                f"the rule {token.text} is already on line {self._grammar.rules[name].token.line}"
            )
        self._take("=", '"="')
        self._grammar.rules[name] = self._choice(0)
        self._grammar.public += [name] * is_public

    def _choice(self, depth: int) -> _Part:
        if depth > DEEPEST:
            raise self._next.fault(f"brackets are nested more than {DEEPEST} deep")
        first, parts, weights = self._next, [], []
        while True:
            if (self._next.kind == "weight") != (first.kind == "weight"):
                raise self._next.fault("give a weight for every alternative, or for none")
            weights.append(self._weight() if first.kind == "weight" else 1.0)
            sequence = [self._item(depth)]
            while self._next.kind in ("word", "quoted", "rule", "(", "["):
                sequence.append(self._item(depth))
            parts.append(_Part("all", first, tuple(sequence)))
            if self._next.kind != "|":
                return _Part("any", first, tuple(parts), tuple(weights))
            self._take("|")

    def _weight(self) -> float:
        token = self._take("weight")
        number = re.fullmatch(
            r"/\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)f?\s*/", token.text, re.IGNORECASE
        )
        if not number or float(number[1]) > 1e30:
            raise token.unexpected("a weight such as /2.5/, from 0 to 1e30")
        return float(number[1])

    def _item(self, depth: int) -> _Part:
        token = self._next
        if token.kind not in ("word", "quoted", "rule", "(", "["):
            raise token.unexpected("a word, a <rule> or a bracket")
        self._take(token.kind)
        if token.kind in ("(", "["):
            part, closing = self._choice(depth + 1), ")" if token.kind == "(" else "]"
            self._take(
                closing, f'"{closing}" for the bracket on line {token.line}, column {token.column}'
            )
            part = part if token.kind == "(" else _optional(part)
        elif token.text in ("<NULL>", "<VOID>"):
            part = _Part("all" if token.text == "<NULL>" else "any", token)
        elif token.kind == "rule":
            part = _Part("rule", token)
            self._grammar.references.append(token)
        else:
            words = (
                re.sub(r"\\(.)", r"\1", token.text[1:-1]) if token.kind == "quoted" else token.text
            ).split()
            if any(word.lower() in MARKERS for word in words):
                raise token.fault(f"{some(MARKERS)} cannot be words of a grammar")
            part = _Part(
                "all", token, tuple(_Part("word", token._replace(text=word)) for word in words)
            )
        signs = set()
        while self._next.kind in ("*", "+"):
            signs.add(self._take(self._next.kind).kind)
        part = _Part("+", token, (part,)) if signs else part
        return _optional(part) if "*" in signs else part


def _optional(part: _Part) -> _Part:
    return _Part("any", part.token, (part, _Part("all", part.token)), (1.0, 1.0))


class _Builder:
    """Builds backward: each part is made knowing the state that follows it, so a rule that ends in itself is a loop."""

    def __init__(self) -> None:
        self.automaton = Automaton()
        self._entries: dict[tuple[_Grammar, str, int], int] = {}
        self._open: set[tuple[_Grammar, str]] = set()

    def rule(self, grammar: _Grammar, name: str, then: int, reference: _Token, depth: int) -> int:
        if (key := (grammar, name, then)) not in self._entries:
            if (grammar, name) in self._open:
                cause = "a rule may refer to itself only as its last part; a repeat is written with * or +"
                raise reference.fault(f"the rule <{name}> embeds itself: {cause}")
            self._open.add((grammar, name))
            entry = self._entries[key] = self.automaton.add(None)
            self.automaton.onward[entry].append(
                (1.0, self._part(grammar, grammar.rules[name], then, depth))
            )
            self._open.remove((grammar, name))
        return self._entries[key]

    def _part(self, grammar: _Grammar, part: _Part, then: int, depth: int) -> int:
        if depth > DEEPEST:
            raise part.token.fault(f"rules and brackets are nested more than {DEEPEST} deep")
        if part.kind == "word":
            return self.automaton.add(part.token.text, [(1.0, then)])
        if part.kind == "rule":
            return self.rule(*grammar.find(part.token), then, part.token, depth)
        if part.kind == "all":
            for item in reversed(part.parts):
                then = self._part(grammar, item, then, depth)
            return then
        if part.kind == "+":
            again = self.automaton.add(None, [(1.0, then)])
            self.automaton.onward[again].append(
                (1.0, entry := self._part(grammar, part.parts[0], again, depth))
            )
            return entry
        entries = [self._part(grammar, each, then, depth + 1) for each in part.parts]
        return self.automaton.add(None, zip(part.weights, entries, strict=True))
