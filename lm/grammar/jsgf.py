"""Compiling a grammar in the Java Speech Grammar Format to a deterministic automaton.

A rule is expanded once for each state that can follow it, so a grammar can grow exponentially.
`automata.py` has the limits at which it is refused.
"""

from collections.abc import Mapping

from ...core.errors import InputError, StrPath, some
from ...core.word_forms import canonical
from .automata import FINAL_STATE, Automaton, Deterministic
from .jsgf_imports import Rule, resolve_references
from .jsgf_syntax import MAX_DEPTH, Expansion, Grammar, Token, parse_jsgf


def compile_jsgf(text: str, path: StrPath | None, rule: str | None) -> Deterministic:
    """The sentences of one rule, or by default of any public one."""
    grammar = parse_jsgf(canonical(text), path)
    builder = _Builder(resolve_references(grammar))
    try:
        entries = [
            (1.0, builder.rule(Rule(grammar, name), FINAL_STATE, grammar.rules[name].token, 0))
            for name in _top_rules(grammar, rule)
        ]
        return builder.automaton.deterministic(builder.automaton.add(None, entries))
    except InputError as error:
        raise InputError(error.cause, error.path or path, error.place) from None


def _top_rules(grammar: Grammar, rule: str | None) -> list[str]:
    """A user may name a rule in brackets, or after its grammar's name as Sphinx wants it."""
    if rule:
        name = canonical(rule).strip("<>").removeprefix(f"{grammar.name}.")
        if name in grammar.rules:
            return [name]
        cause = f"there is no rule <{name}>"
    elif grammar.public:
        return grammar.public
    else:
        cause = 'no rule is public; put "public" before one'
    raise InputError(f"{cause}. The rules are: {some(grammar.rules) or 'none'}")


class _Builder:
    """Builds the automaton backward: each part is made knowing the state that follows it.

    A rule that ends in itself then meets the same following state again, and becomes a loop.
    """

    def __init__(self, rules: Mapping[Token, Rule | None]) -> None:
        self.automaton = Automaton()
        self._rules = rules
        self._entries: dict[tuple[Rule, int], int] = {}
        self._unfinished: set[Rule] = set()

    def rule(self, rule: Rule, then: int, reference: Token, depth: int) -> int:
        """The state from which the rule's sentences lead to the state `then`."""
        if (rule, then) in self._entries:
            return self._entries[rule, then]
        if rule in self._unfinished:
            raise reference.fault(
                f"the rule <{rule.name}> embeds itself: a rule may refer to itself only as its "
                "last part; a repeat is written with * or +"
            )
        entry = self.automaton.add(None)
        self._entries[rule, then] = entry
        self._unfinished.add(rule)
        body = self._expansion(rule.grammar.rules[rule.name], then, depth)
        self._unfinished.remove(rule)
        self.automaton.arcs[entry].append((1.0, body))
        return entry

    def _expansion(self, expansion: Expansion, then: int, depth: int) -> int:
        token = expansion.token
        if depth > MAX_DEPTH:
            raise token.fault(f"rules and brackets are nested more than {MAX_DEPTH} deep")
        if expansion.kind == "word":
            return self.automaton.add(token.text, [(1.0, then)])
        if expansion.kind == "reference":
            rule = self._rules[token]
            return then if rule is None else self.rule(rule, then, token, depth)
        if expansion.kind == "sequence":
            for part in reversed(expansion.parts):
                then = self._expansion(part, then, depth)
            return then
        if expansion.kind == "repeat":
            again = self.automaton.add(None, [(1.0, then)])
            entry = self._expansion(expansion.parts[0], again, depth)
            self.automaton.arcs[again].append((1.0, entry))
            return entry
        entries = [self._expansion(part, then, depth + 1) for part in expansion.parts]
        return self.automaton.add(None, zip(expansion.weights, entries, strict=True))
