"""Random lattices, and slow, plain ways to get their answers."""

import zlib

import networkx as nx
import numpy as np

from relattice.core import Vocabulary
from relattice.lattices import Alignments, Lattice, Scales
from relattice.lm.protocol import Context, LanguageModel, Scorer

WORDS = Vocabulary(["a", "b", "c", "d", "[noise]"])


def random_lattice(seed, vocabulary=WORDS, most_nodes=8, **properties):
    """Nodes are out of order; there are epsilons, fillers, <unk>, parallel arcs and dead ends."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, most_nodes + 1))
    pairs = [(node, node + 1) for node in range(nodes - 1) if random.random() < 0.8]
    pairs += [sorted(random.choice(nodes, 2, replace=False)) for _ in range(int(1.5 * nodes))]
    pairs += [(0, nodes - 1)]
    sources, targets = np.array(pairs).T
    words = random.choice([0, *range(3, len(vocabulary))], len(pairs))
    times = np.cumsum(random.integers(1, 9, nodes))
    times -= times[0]
    lengths = times[targets] - times[sources]
    alignments = Alignments(
        np.cumsum(lengths) - lengths, lengths, random.integers(1, 900, lengths.sum())
    )
    names = np.array([0, *random.permutation(np.arange(1, nodes - 1)), nodes - 1], int)
    return Lattice.from_arcs(
        f"utt-{seed}",
        vocabulary,
        names[sources],
        names[targets],
        words,
        *random.uniform(0, 4, (3, len(pairs))),
        times=times[np.argsort(names)],
        alignments=alignments,
        **{"scales": Scales(2.0, 0.5), **properties},
    )


def chain(id, *choices, **properties):
    """A lattice with one of each group of {word: acoustic cost} after another, ten frames each."""
    vocabulary = properties.pop("vocabulary", None) or Vocabulary(
        word for group in choices for word in group
    )
    arcs = [
        (n, n + 1, vocabulary.id(word), cost)
        for n, group in enumerate(choices)
        for word, cost in group.items()
    ]
    return Lattice.from_arcs(
        id,
        vocabulary,
        *zip(*arcs, strict=True),
        times=10 * np.arange(len(choices) + 1),
        **properties,
    )


def all_paths(lattice):
    """The arcs of each path."""
    graph = nx.MultiDiGraph()
    graph.add_edges_from(
        zip(
            lattice.sources.tolist(),
            lattice.targets.tolist(),
            range(lattice.arc_count),
            strict=True,
        )
    )
    return [
        [arc for *_, arc in path]
        for path in nx.all_simple_edge_paths(graph, 0, lattice.node_count - 1)
    ]


def cost_of(lattice, arcs, scales=None):
    scales = scales or lattice.scales
    graph = sum(float(lattice.lm[arc]) + float(lattice.other[arc]) for arc in arcs)
    penalty = scales.word_penalty * sum(lattice.words[arc] != 0 for arc in arcs)
    return sum(float(lattice.acoustic[arc]) for arc in arcs) + scales.lm_scale * graph + penalty


def words_of(lattice, arcs, unknown=False):
    words = (lattice.vocabulary[lattice.words[arc]] for arc in arcs)
    return tuple(
        word for word in words if word not in ("<eps>", "[noise]") and (unknown or word != "<unk>")
    )


def sentence_cost(model, words, context=None):
    """By asking the model for one word at a time."""
    scorer = model.scorer(model.vocabulary)
    state, total = scorer.start([context or Context()]), 0.0
    for word in words:
        cost, state = scorer.advance(state, model.vocabulary.ids([word]))
        total += float(cost[0])
    return total + float(scorer.finish(state)[0])


def described(lattice):
    """Every path's labels and costs, to compare lattices of different shapes."""
    columns = lattice.acoustic, lattice.lm + lattice.other
    rows = [
        (
            [lattice.vocabulary[word] for word in lattice.words[arcs] if word],
            *(float(column[arcs].sum()) for column in columns),
        )
        for arcs in all_paths(lattice)
    ]
    rows.sort()
    return [row[0] for row in rows], np.array([row[1:] for row in rows])


def assert_same_paths(one, other):
    (words, costs), (other_words, other_costs) = described(one), described(other)
    assert words == other_words
    np.testing.assert_allclose(costs, other_costs, atol=2e-3, rtol=1e-5)


def write_text(path, seed=0):
    """Sentences over a, b, c and d in which each word prefers some successors."""
    random = np.random.default_rng(seed)
    chances = random.dirichlet(np.full(4, 0.4), (4, 4))
    lines = []
    for _ in range(80):
        words = list(random.integers(0, 4, 2))
        for _ in range(random.integers(0, 6)):
            words.append(random.choice(4, p=chances[words[-2], words[-1]]))
        lines.append(" ".join("abcd"[word] for word in words) + "\n")
    path.write_text("".join(lines))
    return path


def write_words(path, vocabulary=WORDS):
    """A words.txt whose numbers are not our ids."""
    words = ["<eps>", *reversed(vocabulary.words[3:]), "#0", "<s>", "</s>"]
    path.write_text("".join(f"{word} {label}\n" for label, word in enumerate(words)))
    return path


class Scrambled(LanguageModel):
    """Any history gives any word an arbitrary but fixed cost."""

    def __init__(self, history, words="abcd", unknown=None):
        self.history, self.vocabulary, self.unknown = history, Vocabulary(words), unknown

    def scorer(self, vocabulary):
        return ScrambledScorer(self, vocabulary)


class ScrambledScorer(Scorer):
    def __init__(self, model, vocabulary):
        self.model, self.words = model, model.vocabulary.ids(vocabulary)
        self.histories, self.states = {0: ()}, {(): 0}

    def start(self, contexts):
        return np.zeros(len(contexts), np.int64)

    def advance(self, states, words):
        costs, after = [], []
        for state, word in zip(states.tolist(), self.words[words].tolist(), strict=True):
            history = (*self.histories[state], word)
            costs.append(
                self.model.unknown
                if word == 3 and self.model.unknown
                else zlib.crc32(bytes(history)) / 2**30
            )
            history = history[-self.model.history :] if self.model.history else history
            after.append(self.states.setdefault(history, len(self.states)))
            self.histories[after[-1]] = history
        return np.array(costs, np.float32), np.array(after, np.int64)

    def keep(self, states):
        self.histories = {state: self.histories[state] for state in states.tolist()}
