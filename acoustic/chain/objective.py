"""The objective of lattice-free MMI, and its gradient.

It is the log probability of the phones that were said, among all strings of phones. The numerator
sums over the ways to lay the said phones near their aligned times. The denominator sums over all
paths through a bigram of biphones, which is a trigram of phones. Both are forward-backward passes
over chunks of about two seconds, which may begin and end anywhere. The denominator takes all chunks
at once, one in each lane of the processor's vectors, and costs two products for each arc and step.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.runtime.kernels import kernel, step
from .model import FIRST_STEP, LATER_STEP

LEAK = 0.1
"""At each step, this share of the denominator starts afresh. That is Kaldi's leaky HMM."""
_LOWEST_SCORE = -30.0
"""Below the step's best. It keeps the products within the normal range of a float."""


class PhoneGraph(NamedTuple):
    """The denominator's graph. It has a state for each biphone that was seen."""

    biphones: I32
    """Each state's biphone, in rising order."""
    densities: I32
    """The density of [state, FIRST_STEP or LATER_STEP]."""
    initial: F32
    """The probability that a chunk begins in each state."""
    offsets: I64
    """The arcs out of state s are those from offsets[s] up to offsets[s + 1]."""
    targets: I32
    probabilities: F32

    @classmethod
    def of(cls, pairs: I32, tying: I32) -> "PhoneGraph":
        """The unsmoothed bigram of these sorted rows of a biphone, the next one and their count."""
        biphones, states = np.unique(pairs[:, :2], return_inverse=True)
        sources, targets = states.reshape(-1, 2).T
        counts = pairs[:, 2]
        leaving = np.bincount(sources, counts, len(biphones))
        visits = leaving + np.bincount(targets, counts, len(biphones))
        return cls(
            biphones=frozen(biphones, np.int32),
            densities=frozen(tying.reshape(-1, 2)[biphones], np.int32),
            initial=frozen(visits / visits.sum(), np.float32),
            offsets=frozen(offsets_of(np.bincount(sources, minlength=len(biphones))), np.int64),
            targets=frozen(targets, np.int32),
            probabilities=frozen(counts / leaving[sources], np.float32),
        )


class Supervision(NamedTuple):
    """The phones that were said in a batch, in order, with the steps that each may take."""

    states: I32
    """Each phone's state in the `PhoneGraph`."""
    begins: I32
    ends: I32
    """Phone p may have the steps from begins[p] up to ends[p], counted through all chunks."""


class Outcome(NamedTuple):
    """The objective of some chunks. Its gradient is `numerator - denominator`."""

    log_probabilities: F64
    """That of each chunk. It is -inf if the said phones do not fit, and the posteriors are 0."""
    numerator: F32
    """The posterior of [chunk, step, density], given the phones that were said."""
    denominator: F32
    """The same, given any phones."""


def lattice_free_mmi(scores: F32, graph: PhoneGraph, said: Supervision) -> Outcome:
    """The objective for the network's scores of [chunk, step, density]."""
    likelihoods = scores - scores.max(axis=2, keepdims=True)
    np.maximum(likelihoods, _LOWEST_SCORE, out=likelihoods)
    np.exp(likelihoods, out=likelihoods)

    numerator = np.zeros_like(likelihoods)
    denominator = np.empty_like(likelihoods)
    log_numerators = _numerator(likelihoods, graph, said, numerator)
    log_denominators = _denominator(likelihoods, graph, denominator)
    denominator[log_numerators == -np.inf] = 0
    return Outcome(log_numerators - log_denominators, numerator, denominator)


@kernel
def _numerator(likelihoods: F32, graph: PhoneGraph, said: Supervision, posteriors: F32) -> F64:
    """The log likelihood of each chunk's phones. Their posteriors are added to `posteriors`."""
    chunks, steps, _ = likelihoods.shape
    entering = np.zeros(len(said.states))
    for phone in range(1, len(entering)):
        entering[phone] = _arc_probability(graph, said.states[phone - 1], said.states[phone])

    totals = np.zeros(chunks)
    low = high = 0
    for chunk in range(chunks):
        # The phones from low up to high may be heard in this chunk.
        start = chunk * steps
        while said.ends[low] <= start:
            low += 1
        while high < len(entering) and said.begins[high] < start + steps:
            high += 1
        emissions = np.zeros((steps, high - low, 2))
        for phone in range(low, high):
            for time in range(steps):
                if said.begins[phone] <= start + time < said.ends[phone]:
                    for state in range(2):
                        density = graph.densities[said.states[phone], state]
                        emissions[time, phone - low, state] = likelihoods[chunk, time, density]

        initial = np.empty(high - low)
        for phone in range(low, high):
            initial[phone - low] = graph.initial[said.states[phone]]
        occupancy = np.zeros_like(emissions)
        totals[chunk] = _along_phones(emissions, initial, entering[low:high], occupancy)
        for time in range(steps):
            for phone in range(low, high):
                for state in range(2):
                    density = graph.densities[said.states[phone], state]
                    posteriors[chunk, time, density] += occupancy[time, phone - low, state]
    return totals


@step
def _arc_probability(graph: PhoneGraph, source: int, target: int) -> float:
    """Where two excerpts are joined there may be no arc, and the leak stands in."""
    for arc in range(graph.offsets[source], graph.offsets[source + 1]):
        if graph.targets[arc] == target:
            return float(graph.probabilities[arc])
    return float(LEAK * graph.initial[target])


@kernel
def _along_phones(emissions: F64, initial: F64, entering: F64, occupancy: F64) -> float:
    """Forward-backward over a row of phones, for the likelihoods of [step, phone, state].

    `initial` is the weight of being in each phone just before the first step. It returns the log
    likelihood, and fills in the `occupancy` unless there is no path.
    """
    steps, phones, _ = emissions.shape
    forward = np.zeros((steps + 1, phones))
    forward[0] = initial
    sums = np.zeros(steps)
    for time in range(steps):
        for phone in range(phones):
            staying = forward[time, phone] * emissions[time, phone, LATER_STEP]
            arriving = forward[time, phone - 1] * entering[phone] if phone else 0.0
            forward[time + 1, phone] = staying + arriving * emissions[time, phone, FIRST_STEP]
            sums[time] += forward[time + 1, phone]
        if sums[time] == 0:
            return -np.inf
        for phone in range(phones):
            forward[time + 1, phone] /= sums[time]

    backward = np.ones(phones)
    for time in range(steps - 1, -1, -1):
        for phone in range(phones):
            staying = emissions[time, phone, LATER_STEP] * backward[phone] / sums[time]
            occupancy[time, phone, LATER_STEP] = forward[time, phone] * staying
            leaving = 0.0
            if phone + 1 < phones:
                leaving = entering[phone + 1] * emissions[time, phone + 1, FIRST_STEP]
                leaving *= backward[phone + 1] / sums[time]
                occupancy[time, phone + 1, FIRST_STEP] = forward[time, phone] * leaving
            backward[phone] = staying + leaving
    return float(np.log(sums).sum())


@kernel(reorder_sums=True)
def _denominator(likelihoods: F32, graph: PhoneGraph, posteriors: F32) -> F64:
    """The log likelihood of each chunk over the whole graph. It fills in the `posteriors`.

    In the arrays here, the chunk is the last axis.
    """
    chunks, steps, densities = likelihoods.shape
    states = len(graph.initial)
    emissions = np.empty((densities, chunks), np.float32)
    forward = np.empty((steps, states, chunks), np.float32)  # before each step, after the leak
    sums = np.zeros((steps, chunks), np.float32)
    arriving = np.empty((states, chunks), np.float32)
    reached = np.empty((states, chunks), np.float32)
    for state in range(states):
        reached[state] = graph.initial[state]
    scales = np.ones(chunks, np.float32)
    for time in range(steps):
        _transpose(likelihoods, time, emissions)
        _scale_and_leak(reached, scales, graph.initial, forward[time])
        _forward_step(forward[time], emissions, graph, arriving, reached, sums[time])
        for chunk in range(chunks):
            scales[chunk] = 1 / sums[time, chunk]

    backward = np.ones((states, chunks), np.float32)
    leaked = np.zeros(chunks, np.float32)
    occupancy = np.empty((densities, chunks), np.float32)
    for time in range(steps - 1, -1, -1):
        _transpose(likelihoods, time, emissions)
        for chunk in range(chunks):
            scales[chunk] = 1 / sums[time, chunk]
        occupancy[:] = 0
        _backward_through_emissions(
            forward[time], emissions, graph, scales, leaked, backward, arriving, occupancy
        )
        _backward_through_arcs(forward[time], graph, arriving, backward, reached, leaked)
        for state in range(states):
            density = graph.densities[state, FIRST_STEP]
            for chunk in range(chunks):
                occupancy[density, chunk] += reached[state, chunk] * arriving[state, chunk]
        for chunk in range(chunks):
            for density in range(densities):
                posteriors[chunk, time, density] = occupancy[density, chunk]

    totals = np.zeros(chunks)
    for time in range(steps):
        for chunk in range(chunks):
            totals[chunk] += np.log(sums[time, chunk])
    return totals


@step
def _transpose(likelihoods: F32, time: int, emissions: F32) -> None:
    for chunk in range(len(likelihoods)):
        for density in range(len(emissions)):
            emissions[density, chunk] = likelihoods[chunk, time, density]


@kernel(allocates=False, reorder_sums=True)
def _scale_and_leak(reached: F32, scales: F32, initial: F32, forward: F32) -> None:
    """Scale each chunk's probabilities to a sum of 1, and add the leak."""
    for state in range(len(initial)):
        leak = np.float32(LEAK * initial[state])
        for chunk in range(len(scales)):
            forward[state, chunk] = reached[state, chunk] * scales[chunk] + leak


@kernel(allocates=False, reorder_sums=True)
def _forward_step(
    forward: F32, emissions: F32, graph: PhoneGraph, arriving: F32, reached: F32, sums: F32
) -> None:
    """Fill in what has `reached` each state after one more step, and add it to the `sums`."""
    states, chunks = forward.shape
    arriving[:] = 0
    for source in range(states):
        for arc in range(graph.offsets[source], graph.offsets[source + 1]):
            target = graph.targets[arc]
            probability = graph.probabilities[arc]
            for chunk in range(chunks):
                arriving[target, chunk] += probability * forward[source, chunk]
    for state in range(states):
        first = graph.densities[state, FIRST_STEP]
        later = graph.densities[state, LATER_STEP]
        for chunk in range(chunks):
            staying = forward[state, chunk] * emissions[later, chunk]
            reached[state, chunk] = staying + arriving[state, chunk] * emissions[first, chunk]
        for chunk in range(chunks):
            sums[chunk] += reached[state, chunk]


@kernel(allocates=False, reorder_sums=True)
def _backward_through_emissions(
    forward: F32,
    emissions: F32,
    graph: PhoneGraph,
    scales: F32,
    leaked: F32,
    backward: F32,
    entering: F32,
    occupancy: F32,
) -> None:
    """Turn `backward` into the worth of staying in each state, and fill in that of `entering` it.

    The `occupancy` of later steps is added.
    """
    states, chunks = forward.shape
    for state in range(states):
        first = graph.densities[state, FIRST_STEP]
        later = graph.densities[state, LATER_STEP]
        for chunk in range(chunks):
            backward[state, chunk] = (backward[state, chunk] + leaked[chunk]) * scales[chunk]
        for chunk in range(chunks):
            entering[state, chunk] = backward[state, chunk] * emissions[first, chunk]
        for chunk in range(chunks):
            backward[state, chunk] *= emissions[later, chunk]
        for chunk in range(chunks):
            occupancy[later, chunk] += forward[state, chunk] * backward[state, chunk]


@kernel(allocates=False, reorder_sums=True)
def _backward_through_arcs(
    forward: F32, graph: PhoneGraph, entering: F32, backward: F32, arriving: F32, leaked: F32
) -> None:
    """Add to `backward` the worth of leaving each state, and fill in that of the leak.

    It also finds again what is `arriving` at each state, which is cheaper than keeping it.
    """
    states, chunks = forward.shape
    arriving[:] = 0
    leaked[:] = 0
    for source in range(states):
        for arc in range(graph.offsets[source], graph.offsets[source + 1]):
            target = graph.targets[arc]
            probability = graph.probabilities[arc]
            for chunk in range(chunks):
                backward[source, chunk] += probability * entering[target, chunk]
            for chunk in range(chunks):
                arriving[target, chunk] += probability * forward[source, chunk]
        leak = np.float32(LEAK * graph.initial[source])
        for chunk in range(chunks):
            leaked[chunk] += leak * backward[source, chunk]
