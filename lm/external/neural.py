"""A causal neural language model, such as GPT-2, as a model of words.

A word's probability is the sum over its written forms, and the likeliest form is carried on.
Prefixes that paths share are run once where the network allows it. Even so, this is thousands of
times slower than an n-gram, so rescoring prunes with a model's other parts first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import F32, F64, I32, I64, offsets_of
from ...core.errors import InputError, StrPath
from ...core.io.store import Content
from ...core.pretrained import lasting_name, on_device, pretrained
from ...core.vocabulary import EOS, UNKNOWN, Vocabulary
from ..protocol import Context, LanguageModel, Scorer
from ..states import StateTable, joint_keys
from .network_probes import TreeMaker, looks_ahead
from .token_tree import LONGEST, NO_PARENT, Query
from .tokenising import Form, Place, WordTokeniser, place_after

_KIND = "a causal language model"
_UNKNOWN_COST = 12.0
_LONGEST_FORM = 32
_MERGED_AFTER = 3
"""Paths merge when this many of their last words are equal."""
# The columns of a state: its node in the tree of tokens, its `Place`, and then its last words.
_NODE, _PLACE, _LAST_WORD = range(3)


class NeuralModel(LanguageModel):
    """Any causal model of transformers. It scores any spelling, so no word is unknown.

    A word that is all in one letter case is tried in lower case and with a capital. A saved model
    holds only the name. This needs the extra `neural`.

    Args:
        name: `hf:NAME`, or a folder with the network and its tokeniser.
        device: torch's device. By default, the CPU.
        context: How many tokens of the recording's earlier sentences the network is shown.

    Raises:
        InputError: The network is masked or has an encoder, or it lacks its head or its tokeniser.
    """

    kind = "neural"
    vocabulary = Vocabulary()
    history = None
    knows_all_words = True
    is_costly = True

    def __init__(self, name: StrPath, *, device: str | None = None, context: int = 32) -> None:
        self.name = lasting_name(name)
        self.device = device
        self.context = context
        self.contextual = context > 0
        network = _causal_network(name, device)
        positions = getattr(network.config.get_text_config(), "max_position_embeddings", None)
        self._longest = min(positions or LONGEST, LONGEST)
        if not 0 <= context <= self._longest // 2:
            raise InputError(
                f"the context must be from 0 to {self._longest // 2} tokens, not {context}"
            )
        self._longest_form = min(_LONGEST_FORM, self._longest // 4)
        self._tokeniser = WordTokeniser(
            pretrained("AutoTokenizer", name, f"{_KIND} with its tokeniser"),
            network.get_input_embeddings().num_embeddings,
            self._longest_form,
            name,
        )
        self._new_tree = TreeMaker(network, self._longest)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _NeuralScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        facts = {"kind": self.kind, "name": self.name, "context": self.context}
        return facts | self.settings.changed()

    def content(self, compact: bool) -> Content:
        return {"name": self.name, "context": self.context}

    @classmethod
    def from_content(cls, content: Content) -> "NeuralModel":
        return cls(content["name"], device=content.get("device"), context=int(content["context"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return NeuralModel.from_content, ({**self.content(False), "device": self.device},)

    def __repr__(self) -> str:
        return f"<{self.name}>"


def _causal_network(name: StrPath, device: str | None) -> Any:
    """transformers also loads half of Whisper or BART, and all of BERT, as a causal model."""
    advice = f"give {_KIND}, such as GPT-2"
    if pretrained("AutoConfig", name, _KIND).is_encoder_decoder:
        raise InputError(f"this network needs an input for its encoder; {advice}", name)
    network = on_device(pretrained("AutoModelForCausalLM", name, _KIND), device)
    if looks_ahead(network):
        cause = "this network is not causal: like BERT, it sees the words that it is to predict"
        raise InputError(f"{cause}; {advice}", name)
    return network


class _NeuralScorer(Scorer):
    """A word's last token is run only if something is asked after it.

    Paths that merge or are pruned therefore cost nothing more.
    """

    def __init__(self, model: NeuralModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._tokeniser = model._tokeniser
        self._tree = model._new_tree()
        self._table = StateTable(_LAST_WORD + _MERGED_AFTER)

    def start(self, contexts: Sequence[Context]) -> I64:
        rows = np.zeros((len(contexts), _LAST_WORD + _MERGED_AFTER), np.int64)
        for row, context in zip(rows, contexts, strict=True):
            earlier: Form = ()
            if self._model.contextual:
                earlier = self._tokeniser.context(context.sentences, self._model.context)
            row[_NODE] = self._tree.extended(NO_PARENT, self._tokeniser.start + earlier)
            row[_PLACE] = Place.AFTER_CONTEXT if earlier else Place.FIRST
        return self._table.add(rows)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        rows = self._table[states]
        nodes = [self._with_room(node) for node in rows[:, _NODE].tolist()]
        forms = list(map(self._forms, words.tolist(), rows[:, _PLACE].tolist()))
        form_costs = self._form_costs(nodes, forms)

        costs = np.where(words == EOS, 0, _UNKNOWN_COST).astype(np.float32)  # if it has no form
        after = rows.copy()
        for index, own_costs in enumerate(form_costs):
            if len(own_costs):
                costs[index] = -np.logaddexp.reduce(-own_costs)
                likeliest = forms[index][int(own_costs.argmin())]
                after[index, _NODE] = self._tree.extended(nodes[index], likeliest)
                after[index, _PLACE] = place_after(self.vocabulary[words[index]])
        after[:, _LAST_WORD] = words
        after[:, _LAST_WORD + 1 :] = rows[:, _LAST_WORD:-1]
        return costs, self._table.add(after)

    def _forms(self, word: int, place: int) -> list[Form]:
        if word == EOS:
            return self._tokeniser.endings(place)
        if word == UNKNOWN:
            return []
        return self._tokeniser.forms(self.vocabulary[word], place)

    def _form_costs(self, nodes: list[int], forms: list[list[Form]]) -> list[F64]:
        """For each node, the cost of each of its forms. The tree is asked once for them all."""
        queries: list[Query] = []
        lengths = []
        for node, own_forms in zip(nodes, forms, strict=True):
            for form in own_forms:
                for length, token in enumerate(form):
                    queries.append((self._tree.extended(node, form[:length]), token))
                lengths.append(len(form))
        running_sums = np.append(0, np.cumsum(self._tree.costs(queries), dtype=np.float64))
        costs = np.diff(running_sums[offsets_of(lengths)])
        return np.split(costs, offsets_of([len(own_forms) for own_forms in forms])[1:-1])

    def _with_room(self, node: int) -> int:
        """A prefix that is nearly too long starts again from its last tokens."""
        longest = self._model._longest
        if self._tree.depths[node] + self._model._longest_form < longest:
            return node
        last_tokens = [self._tree.tokens[each] for each in self._tree.path(node)[-longest // 4 :]]
        return self._tree.extended(NO_PARENT, [*self._tokeniser.start, *last_tokens])

    def merge_keys(self, states: I64) -> I64:
        return joint_keys(self._table[states][:, _LAST_WORD:].T, len(states))

    def keep(self, states: I64) -> None:
        self._tree.keep(self._table[states][:, _NODE].tolist())
        self._table.keep(states)
