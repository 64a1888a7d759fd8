"""Slow, plain language models to test against, and small texts."""

import math
import random
from collections import Counter, defaultdict

import numpy as np

from relattice import lm

LN10 = math.log(10)


def sentences(count=300, words=30, seed=0):
    """Zipfian words, each of which favours a few successors."""
    rng = random.Random(seed)
    names = [f"w{index}" for index in range(words)]
    weights = [1 / (rank + 1) for rank in range(words)]
    made = []
    for _ in range(count):
        ids = rng.choices(range(words), weights, k=rng.randint(1, 9))
        for place in range(1, len(ids)):
            if rng.random() < 0.5:
                ids[place] = (3 * ids[place - 1] + rng.randint(1, 2)) % words
        made.append([names[id] for id in ids])
    return made


def write(path, lines):
    path.write_text("".join(" ".join(line) + "\n" for line in lines), encoding="utf-8")
    return path


def parse_arpa(text):
    """n-gram -> (log10 probability, log10 back-off)."""
    table = {}
    order = 0
    for line in text[text.rindex("\n\\1-grams:") : text.rindex("\\end\\")].split("\n"):
        fields = line.replace("<UNK>", "<unk>").split()
        if line.startswith("\\"):
            order += 1
        elif fields:
            backoff = float(fields[order + 1]) if len(fields) > order + 1 else 0.0
            table[tuple(fields[1 : order + 1])] = (float(fields[0]), backoff)
    return table


def backed_off(table, history, word):
    """The log10 probability by ARPA's recursion."""
    if (*history, word) in table:
        return table[*history, word][0]
    if not history:
        return -10.0
    _, backoff = table.get(history, (0, 0))
    return backoff + backed_off(table, history[1:], word)


def arpa_costs(table, lines):
    order = max(map(len, table))
    costs = []
    for line in lines:
        words = ("<s>", *(word if (word,) in table else "<unk>" for word in line), "</s>")
        for place in range(1, len(words)):
            history = words[max(place - order + 1, 0) : place]
            costs.append(-LN10 * backed_off(table, history, words[place]))
    return costs


def interpolated(lines, order, smoothing, weights=()):
    """P(word, history) by the textbook's recursion."""
    counts = Counter()
    for line in lines:
        words = ("<s>", *line, "</s>")
        counts.update(
            words[max(end - n, 0) : end]
            for end in range(2, len(words) + 1)
            for n in range(1, min(order, end) + 1)
        )
    size = len({word for line in lines for word in line}) + 2
    if smoothing == "kneser-ney":
        contexts = Counter(ngram[1:] for ngram in counts)
        counts = {
            g: count if len(g) == order or g[0] == "<s>" else contexts[g]
            for g, count in counts.items()
        }
    successors = defaultdict(dict)
    discounts = {}
    for ngram, count in counts.items():
        successors[ngram[:-1]][ngram[-1]] = count
    for n in range(1, order + 1):
        seen = Counter(count for ngram, count in counts.items() if len(ngram) == n)
        y = seen[1] / (seen[1] + 2 * seen[2] or 1)
        found = [c - (c + 1) * y * seen[c + 1] / seen[c] if seen[c] else 0 for c in (1, 2, 3)]
        discounts[n] = [0, *found] if min(found) > 0 else [0, 0.5, 1, 1.5]

    def probability(word, history):
        lower = probability(word, history[1:]) if history else 1 / size
        seen = successors.get(history)
        if not seen:
            return lower
        count = seen.get(word, 0)
        total = sum(seen.values())
        if smoothing == "witten-bell":
            return (count + len(seen) * lower) / (total + len(seen))
        if smoothing == "jelinek-mercer":
            return weights[len(history)] * count / total + (1 - weights[len(history)]) * lower
        discount = discounts[len(history) + 1]
        freed = sum(discount[min(each, 3)] for each in seen.values())
        return (count - discount[min(count, 3)] + freed * lower) / total

    return lambda word, history: probability(word, history[max(len(history) - order + 1, 0) :])


def costs_by(probability, lines):
    return [
        -math.log(probability(word, ("<s>", *line[:place])))
        for line in lines
        for place, word in enumerate([*line, "</s>"])
    ]


def costs(model, lines):
    return lm.word_costs(model, lm.Text.of(lines))


def sentence_cost(model, words):
    scorer = model.scorer(model.vocabulary)
    state = scorer.start([lm.Context()])
    total = 0.0
    for word in words:
        cost, state = scorer.advance(state, model.vocabulary.ids([word]))
        total += cost[0]
    return total + scorer.finish(state)[0]


def states_along(scorer, lines, context=lm.Context()):  # noqa: B008
    """The state after every prefix of every line."""
    states = []
    for line in lines:
        states.append(scorer.start([context]))
        for id in scorer.vocabulary.ids(line):
            states.append(scorer.advance(states[-1], np.array([id], np.int32))[1])
    return np.concatenate(states)


def masses(model, lines):
    """What the probabilities sum to after every prefix, with each word asked for by itself."""
    scorer = model.scorer(model.vocabulary)
    rows = lm.Scorer.distribution(scorer, states_along(scorer, lines))
    return np.exp(-rows.astype(float)).sum(axis=1)


def scores(model, lines, context=lm.Context()):  # noqa: B008
    """The costs as rescoring sees them: not normalised."""
    scorer = model.scorer(model.vocabulary)
    words = model.vocabulary.ids(word for line in lines for word in (*line, "</s>"))
    return scorer.advance(states_along(scorer, lines, context), words)[0]
