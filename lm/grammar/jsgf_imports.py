"""Finding the rule that each reference of a JSGF grammar means, in its own file or in another.

Each file is parsed once, and all references are checked, also those of rules that are never used.
"""

import re
from pathlib import Path
from typing import NamedTuple

from ...core.errors import some
from ...core.io.text import read_text
from .detection import GRAMMAR_SUFFIXES
from .jsgf_syntax import SILENT_WORDS, Grammar, Token, parse_jsgf

_MOST_GRAMMARS = 100
_LONGEST_FILE_NAME = 250


class Rule(NamedTuple):
    """A rule, by the grammar that defines it and its simple name."""

    grammar: Grammar
    name: str


class _Import(NamedTuple):
    grammar: Grammar
    written_name: str
    """The grammar's name as the import gives it."""
    rule: str
    """The name of a rule, or "*"."""


def resolve_references(main: Grammar) -> dict[Token, Rule | None]:
    """The rule of every reference in a grammar and those that it uses. A silent word has None."""
    linker = _Linker(main)
    rules = {}
    for grammar in linker.grammars:  # the list grows as grammars are imported
        imports = [linker.imported(grammar, token) for token in grammar.imports]
        for reference in grammar.references:
            rules[reference] = linker.resolve(grammar, imports, reference)
    return rules


class _Linker:
    def __init__(self, main: Grammar) -> None:
        self.grammars = [main]
        self._by_file = {} if main.path is None else {Path(main.path).resolve(): main}

    def imported(self, grammar: Grammar, token: Token) -> _Import:
        *package, rule = _name_parts(token)
        if not package:
            raise token.unexpected("a grammar and its rule, such as <numbers.*>")
        other = self._load(grammar, package, token)
        if other is None:
            raise token.fault(f"no file {package[-1]}{GRAMMAR_SUFFIXES[0]} is here")
        return _Import(other, ".".join(package), rule)

    def resolve(self, grammar: Grammar, imports: list[_Import], reference: Token) -> Rule | None:
        """A grammar's own rule comes first, then an imported one, then a fully qualified one."""
        owner, _, name = reference.text[1:-1].rpartition(".")
        if reference.text[1:-1] in grammar.rules:
            return Rule(grammar, reference.text[1:-1])
        if name in grammar.rules and _is_named(owner, grammar.name):
            return Rule(grammar, name)
        offers = [
            each
            for each in imports
            if each.rule in (name, "*") and _is_named(owner, each.grammar.name, each.written_name)
        ]
        public = {each.grammar: each.written_name for each in offers if name in each.grammar.public}
        if len(public) > 1:
            choices = some(f"<{written}.{name}>" for written in public.values())
            raise reference.fault(f"the rule {reference.text} is ambiguous; write one of {choices}")
        if public:
            return Rule(next(iter(public)), name)
        others = [each.grammar for each in offers]
        if owner and (named := self._load(grammar, _name_parts(reference)[:-1], reference)):
            if name in named.public:
                return Rule(named, name)
            others.append(named)
        for other in others:
            if name in other.rules:
                raise reference.fault(f"the rule {reference.text} is not public in {other.path}")
        if _is_silent(reference, grammar):
            return None
        raise reference.fault(f"the rule {reference.text} is not defined")

    def _load(self, importer: Grammar, package: list[str], token: Token) -> Grammar | None:
        """The grammar with this name, cut at its dots, or None if there is no file for it."""
        file = _find_file(importer, package)
        if file is None:
            return None
        if file.resolve() not in self._by_file:
            if len(self.grammars) > _MOST_GRAMMARS:
                raise token.fault(f"more than {_MOST_GRAMMARS} grammars are imported")
            self.grammars.append(parse_jsgf(read_text(file), file))
            self._by_file[file.resolve()] = self.grammars[-1]
        return self._by_file[file.resolve()]


def _name_parts(token: Token) -> list[str]:
    """No part can be `..` or start a path from the root."""
    return re.split(r"[./\\:]+", token.text[1:-1].strip("./\\:"))


def _is_named(owner: str, *full_names: str) -> bool:
    """Whether a reference's qualifier fits a grammar: it is empty, or its full or last name."""
    return not owner or any(owner in (name, name.rpartition(".")[2]) for name in full_names)


def _is_silent(reference: Token, grammar: Grammar) -> bool:
    """`<s>` is also a likely name for a rule, so it is a marker only if `</s>` is used too."""
    if reference.text.lower() == "<s>":
        return any(other.text.lower() == "</s>" for other in grammar.references)
    return reference.text.lower() in SILENT_WORDS


def _find_file(importer: Grammar, package: list[str]) -> Path | None:
    """Look in the package's folders, below the importer and below its root, and then beside it."""
    if not package or len("/".join(package)) >= _LONGEST_FILE_NAME:
        return None
    folder = Path(importer.path).parent if importer.path else Path()
    own_package = importer.name.split(".")[:-1]
    places = [(folder, "/".join(package))]
    if own_package and list(folder.resolve().parts[-len(own_package) :]) == own_package:
        places.append((folder.resolve().parents[len(own_package) - 1], "/".join(package)))
    places += [(folder, ".".join(package)), (folder, package[-1])]
    files = (root / (name + suffix) for root, name in places for suffix in GRAMMAR_SUFFIXES)
    return next((file for file in files if file.is_file()), None)
