"""A causal neural language model, such as GPT-2, as a model of words."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.arrays import F32, I32, I64, offsets_of
from ...core.errors import InputError, StrPath
from ...core.io.store import Content
from ...core.pretrained import lasting_name, on_device, pretrained
from ...core.vocabulary import EOS, MARKERS, UNKNOWN, Vocabulary
from ..protocol import Context, LanguageModel, Scorer
from ..states import StateTable, joint_keys
from .token_tree import LONGEST, NO_PARENT, Query, best_tree_for

Form = tuple[int, ...]
"""The tokens of one way to write a word."""

_UNKNOWN_COST = 12.0
_ENDINGS, _LONGEST_FORM, _MERGED_AFTER = ".?!,;", 32, 3
_FIRST, _AFTER_CONTEXT, _INSIDE, _AFTER_STOP = range(4)


class NeuralModel(LanguageModel):
    """Any causal model of transformers, as `hf:NAME` or a folder. It scores any spelling, so no word is unknown.

    A word that is all in one letter case is tried in lower case and with a capital. `context` is how many tokens of
    the recording's earlier sentences it is shown. A saved model holds only the name.
    """

    kind = "neural"
    vocabulary, history, knows_all_words, is_costly = Vocabulary(), None, True, True

    def __init__(self, name: StrPath, *, device: str | None = None, context: int = 32) -> None:
        self.name, self.device, self.context, self.contextual = (
            lasting_name(name),
            device,
            context,
            context > 0,
        )
        self._network = on_device(
            pretrained("AutoModelForCausalLM", name, "a causal language model"), device
        )
        self._tokeniser = tokeniser = pretrained(
            "AutoTokenizer", name, "a causal language model with its tokeniser"
        )
        self._longest = min(
            getattr(self._network.config, "max_position_embeddings", None) or LONGEST, LONGEST
        )
        if not 0 <= context <= self._longest // 2:
            raise InputError(
                f"the context must be from 0 to {self._longest // 2} tokens, not {context}"
            )
        markers = [id for id in (tokeniser.bos_token_id, tokeniser.eos_token_id) if id is not None]
        self._start = (*markers, *self._encoded("\n"))[:1]
        self._endings: list[Form] = [
            (id,) for id in {*markers[-1:], *(self._encoded(f"a{sign}")[-1] for sign in _ENDINGS)}
        ]
        self._tree, self._forms = best_tree_for(self._network), lru_cache(1 << 17)(self._written)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _NeuralScorer(self, vocabulary)

    def _encoded(self, text: str) -> Form:
        return tuple(
            self._tokeniser.encode(
                text, add_special_tokens=False, split_special_tokens=True, verbose=False
            )
        )

    def _written(self, word: str, place: int) -> list[Form]:
        """A capital is worth trying where the tokeniser knows the word no worse with one; all capitals, if better."""
        spellings = (
            [word.lower(), word.capitalize()][place < _INSIDE :]
            if word.isupper() or word.islower()
            else [word]
        )
        before = 0 if place == _FIRST else len(self._encoded("a"))
        *forms, own = (
            self._encoded(f"a {each}" if before else each)[before:] for each in (*spellings, word)
        )
        forms = [form for form in forms if len(form) <= len(forms[0])]
        forms += [own] * (word.isupper() and len(own) < min(map(len, forms)))
        return [
            form[: min(_LONGEST_FORM, self._longest // 4)] for form in dict.fromkeys(forms) if form
        ]

    def _preamble(self, context: Context) -> Form:
        tokens: Form = ()
        for index in reversed(range(len(context.sentences) * self.contextual)):
            words = [word for word in context.sentences[index] if word not in MARKERS]
            said: list[int] = []
            for place, word in enumerate(words):
                is_capital = not place or word.lower().partition("'")[0] == "i"
                forms = self._forms(word, _AFTER_CONTEXT if is_capital else _INSIDE)
                said += sorted(forms, key=len)[0] if forms else ()
            stop = self._encoded("a.")[-1:] if words and words[-1][-1].isalnum() else ()
            if len(tokens := (*said, *stop, *tokens)) >= self.context:
                break
        return tokens[-self.context :]

    def describe(self) -> dict[str, object]:
        return {"kind": self.kind, "name": self.name, "context": self.context}

    def content(self, compact: bool) -> Content:
        return {"name": self.name, "context": self.context}

    @classmethod
    def from_content(cls, content: Content) -> "NeuralModel":
        return cls(content["name"], device=content.get("device"), context=int(content["context"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return NeuralModel.from_content, ({**self.content(False), "device": self.device},)

    def __repr__(self) -> str:
        return f"<{self.name}>"


class _NeuralScorer(Scorer):
    """A state is a node of the tree of tokens, its place in the sentence and its last few words.

    A word's last token is run only if something is asked after it, so paths that merge or are pruned cost nothing.
    """

    def __init__(self, model: NeuralModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._model, self._tree = vocabulary, model, model._tree(model._network)
        self._table = StateTable(2 + _MERGED_AFTER)

    def start(self, contexts: Sequence[Context]) -> I64:
        rows = np.zeros((len(contexts), 2 + _MERGED_AFTER), np.int64)
        for row, context in zip(rows, contexts, strict=True):
            preamble = self._model._preamble(context)
            row[:2] = (
                self._tree.extended(NO_PARENT, self._model._start + preamble),
                _AFTER_CONTEXT if preamble else _FIRST,
            )
        return self._table.add(rows)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        rows, queries, lengths, ends, choices = self._table[states], list[Query](), [], [], []
        for (node, place), word in zip(rows[:, :2].tolist(), words.tolist(), strict=True):
            node, forms = self._with_room(node), self._forms(word, place)
            for form in forms:
                queries += (
                    (self._tree.extended(node, form[:length]), token)
                    for length, token in enumerate(form)
                )
                lengths.append(len(form))
                ends.append(self._tree.extended(node, form))
            choices.append(len(forms))
        of_forms = np.diff(
            np.append(0, np.cumsum(self._tree.costs(queries), dtype=np.float64))[
                offsets_of(lengths)
            ]
        )
        costs, after = np.where(words == EOS, 0, _UNKNOWN_COST).astype(np.float32), rows.copy()
        for row, (first, count) in enumerate(
            zip(offsets_of(choices).tolist(), choices, strict=False)
        ):
            if count:
                own = of_forms[first : first + count]
                costs[row], after[row, 0] = (
                    -np.logaddexp.reduce(-own),
                    ends[first + int(own.argmin())],
                )
                after[row, 1] = (
                    _AFTER_STOP
                    if self.vocabulary[words[row]].rstrip("\"')")[-1:] in _ENDINGS
                    else _INSIDE
                )
        after[:, 2], after[:, 3:] = words, rows[:, 2:-1]
        return costs, self._table.add(after)

    def _forms(self, word: int, place: int) -> list[Form]:
        if word == EOS:
            return [] if place == _AFTER_STOP else self._model._endings
        return (
            []
            if word == UNKNOWN
            else self._model._forms(self.vocabulary[word], min(place, _INSIDE))
        )

    def _with_room(self, node: int) -> int:
        """A prefix that is nearly too long starts again from its last tokens."""
        tree, longest = self._tree, self._model._longest
        if tree.depths[node] + min(_LONGEST_FORM, longest // 4) < longest:
            return node
        return tree.extended(
            NO_PARENT,
            [
                *self._model._start,
                *(tree.tokens[each] for each in tree.path(node)[-longest // 4 :]),
            ],
        )

    def merge_keys(self, states: I64) -> I64:
        return joint_keys(self._table[states][:, 2:].T, len(states))

    def keep(self, states: I64) -> None:
        self._tree.keep(self._table[states][:, 0].tolist())
        self._table.keep(states)
