"""Parsing one file in the Java Speech Grammar Format, by recursive descent, in linear time.

Beyond the standard, it takes what PocketSphinx does: a weight before any item, weights on only
some alternatives, and sentence markers as words.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...core.errors import InputError, StrPath, warn
from ...core.vocabulary import BOS, EOS, EPSILON, MARKERS, UNKNOWN

MAX_DEPTH = 100
"""How deep rules and brackets may be nested."""
SILENT_WORDS = (MARKERS[EPSILON], MARKERS[BOS], MARKERS[EOS], "<sil>")
"""These are passed over: a search adds sentence markers and optional silence by itself."""

_TOKEN = re.compile(
    r"""
    (?P<skipped> \s+ | //[^\n]* | /\*.*?\*/ | \{(?:\\.|[^\\}])*+\} | \#JSGF[^;\n]*;? )
    | (?P<rule> <[^<>\s]+> )
    | (?P<weight> /(?!\*)[^/\n]*/ )
    | (?P<quoted> "(?:\\.|[^\\"\n])*+" )
    | (?P<sign> [;=|*+()\[\]] )
    | (?P<word> [^\s;=|*+()\[\]<>{}/"]+ )
    """,
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_WEIGHT = re.compile(r"/\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)f?\s*/", re.IGNORECASE)
_LARGEST_WEIGHT = 1e30
_UNCLOSED = {"<": "rule's name", '"': "quotation", "{": "tag", "/": "weight or comment"}
_ITEM_STARTS = ("word", "quoted", "rule", "(", "[")


class Token(NamedTuple):
    """A piece of the text with its place. The `kind` of a sign is the sign itself."""

    kind: str
    text: str
    path: StrPath | None
    line: int
    column: int

    @property
    def place(self) -> str:
        return f"line {self.line}, column {self.column}"

    def fault(self, cause: str) -> InputError:
        """The error to raise for a fault at this token."""
        return InputError(cause, self.path, self.place)

    def unexpected(self, expected: str) -> InputError:
        """The error to raise if something else should stand here."""
        found = f'"{self.text[:40]}"' if self.text else "the end"
        return self.fault(f"expected {expected}, found {found}")


class Expansion(NamedTuple):
    """The right side of a rule, or a part of it.

    An empty sequence is `<NULL>`, and an empty choice is `<VOID>`.
    """

    kind: Literal["word", "reference", "sequence", "choice", "repeat"]
    token: Token
    parts: tuple["Expansion", ...] = ()
    weights: tuple[float, ...] = ()
    """In a choice, one for each part."""


@dataclass(eq=False)
class Grammar:
    """One file's rules, with its imports and references as they are written."""

    path: StrPath | None
    name: str = ""
    rules: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    imports: list[Token] = field(default_factory=list)
    references: list[Token] = field(default_factory=list)


def parse_jsgf(text: str, path: StrPath | None) -> Grammar:
    """The grammar of a text. `path` is where the text came from."""
    if text.lstrip().startswith(("#ABNF", "<?xml", "<grammar ")):
        raise InputError("this is an SRGS grammar, and only JSGF is read", path)
    return _Parser(text, path).grammar()


def _tokens(text: str, path: StrPath | None) -> Iterator[Token]:
    """All but spaces, comments, tags and the header, and then a token of the kind "end"."""
    text = text.rstrip()
    position = 0
    line = 1
    line_start = 0
    while position < len(text):
        column = position - line_start + 1
        found = _TOKEN.match(text, position)
        if not found:
            sign = text[position]
            is_opening = sign in _UNCLOSED
            cause = f"this {_UNCLOSED[sign]} is not closed" if is_opening else f'stray "{sign}"'
            raise Token("", sign, path, line, column).fault(cause)
        if found.lastgroup != "skipped":
            kind = found[0] if found.lastgroup == "sign" else str(found.lastgroup)
            yield Token(kind, found[0], path, line, column)
        if "\n" in found[0]:
            line += found[0].count("\n")
            line_start = position + found[0].rindex("\n") + 1
        position = found.end()
    yield Token("end", "", path, line, position - line_start + 1)


class _Parser:
    def __init__(self, text: str, path: StrPath | None) -> None:
        self._grammar = Grammar(path)
        self._tokens = _tokens(text, path)
        self._next = next(self._tokens)

    def grammar(self) -> Grammar:
        while self._next.kind != "end":
            keyword = ""
            if self._next.text in ("grammar", "import", "public"):
                keyword = self._take("word").text
            if keyword == "grammar":
                self._grammar.name = self._take("word", "the grammar's name").text
            elif keyword == "import":
                self._grammar.imports.append(self._take("rule", "a name such as <numbers.*>"))
            else:
                self._rule(is_public=keyword == "public")
            self._take(";", '";"')
        return self._grammar

    def _take(self, kind: str, expected: str = "") -> Token:
        token = self._next
        if token.kind != kind:
            raise token.unexpected(expected)
        self._next = next(self._tokens)
        return token

    def _rule(self, is_public: bool) -> None:
        token = self._take("rule", 'a rule such as "public <answer> = yes | no;"')
        name = token.text[1:-1]
        if name in self._grammar.rules:
            line = self._grammar.rules[name].token.line
            raise token.fault(f"the rule {token.text} is already on line {line}")
        self._take("=", '"="')
        self._grammar.rules[name] = self._choice(0)
        if is_public:
            self._grammar.public.append(name)

    def _choice(self, depth: int) -> Expansion:
        first = self._next
        if depth > MAX_DEPTH:
            raise first.fault(f"brackets are nested more than {MAX_DEPTH} deep")
        sequences = []
        weights = []
        odd_one = None
        while True:
            if (self._next.kind == "weight") != (first.kind == "weight"):
                odd_one = odd_one or self._next
            sequence, weight = self._sequence(first, depth)
            sequences.append(sequence)
            weights.append(weight)
            if self._next.kind != "|":
                break
            self._take("|")
        if odd_one:
            warn(str(odd_one.fault("only some alternatives have a weight; the others get /1/")))
        return Expansion("choice", first, tuple(sequences), tuple(weights))

    def _sequence(self, first: Token, depth: int) -> tuple[Expansion, float]:
        """One alternative, with the product of the weights that stand before its items."""
        items: list[Expansion] = []
        weight = 1.0
        while not items or self._next.kind in (*_ITEM_STARTS, "weight"):
            if self._next.kind == "weight":
                weight = min(weight * self._weight(), _LARGEST_WEIGHT)
            items.append(self._item(depth))
        return Expansion("sequence", first, tuple(items)), weight

    def _weight(self) -> float:
        token = self._take("weight")
        number = _WEIGHT.fullmatch(token.text)
        if not number or float(number[1]) > _LARGEST_WEIGHT:
            raise token.unexpected("a weight such as /2.5/, from 0 to 1e30")
        return float(number[1])

    def _item(self, depth: int) -> Expansion:
        """A word, a reference or a bracket, with any `*` and `+` after it."""
        token = self._next
        if token.kind not in _ITEM_STARTS:
            raise token.unexpected("a word, a <rule> or a bracket")
        self._take(token.kind)
        if token.kind in ("(", "["):
            item = self._bracket(token, depth)
        elif token.kind == "rule":
            item = self._reference(token)
        else:
            item = _words(token)
        signs = set()
        while self._next.kind in ("*", "+"):
            signs.add(self._take(self._next.kind).kind)
        if signs:
            item = Expansion("repeat", token, (item,))
        return _optional(item) if "*" in signs else item

    def _bracket(self, opening: Token, depth: int) -> Expansion:
        inside = self._choice(depth + 1)
        closing = ")" if opening.kind == "(" else "]"
        self._take(closing, f'"{closing}" for the bracket on {opening.place}')
        return inside if opening.kind == "(" else _optional(inside)

    def _reference(self, token: Token) -> Expansion:
        if token.text == "<NULL>":
            return Expansion("sequence", token)
        if token.text == "<VOID>":
            return Expansion("choice", token)
        self._grammar.references.append(token)
        return Expansion("reference", token)


def _words(token: Token) -> Expansion:
    """A word, or the words between quotation marks."""
    text = re.sub(r"\\(.)", r"\1", token.text[1:-1]) if token.kind == "quoted" else token.text
    words = [word for word in text.split() if word.lower() not in SILENT_WORDS]
    if any(word.lower() == MARKERS[UNKNOWN] for word in words):
        raise token.fault(f"{MARKERS[UNKNOWN]} cannot be a word of a grammar")
    parts = tuple(Expansion("word", token._replace(text=word)) for word in words)
    return Expansion("sequence", token, parts)


def _optional(item: Expansion) -> Expansion:
    nothing = Expansion("sequence", item.token)
    return Expansion("choice", item.token, (item, nothing), (1.0, 1.0))
