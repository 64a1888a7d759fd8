"""The search with detours against a plain recursion, its anchors, and the fit under Gaussians."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relattice import core, decoder
from relattice.acoustic.matching import anchors
from relattice.acoustic.matching.search import ArcModels, Band, Detour, Frames, Penalties, Search
from relattice.acoustic.matching.text_graph import PAUSE, text_graph

SPELLINGS = {"a": [(0,)], "bc": [(1, 2), (2,)], "cab": [(2, 0, 1)]}
SILENT = 3
PENALTIES = Penalties((Detour(2.0, 1.0, 0.5), Detour(5.0, 0.0, -0.25)), 0.75)
STAY, LEAVE = 0.25, 0.5


def least_cost(slots, frames):
    """Tries every length of every unit, pause and detour."""
    count = len(frames.costs)

    def unit_cost(unit, start, end):
        return frames.costs[start:end, unit].sum() + STAY * (end - start - 1) + LEAVE

    @cache
    def within(units, time, slot):
        if not units:
            return from_edge(time, slot)
        ends = range(time + 1, count + 1)
        return min(
            (unit_cost(units[0], time, end) + within(units[1:], end, slot) for end in ends),
            default=np.inf,
        )

    @cache
    def from_edge(time, slot):
        if (time, slot) == (count, len(slots)):
            return 0.0
        ways = [PENALTIES.pause + within((SILENT,), time, slot)]
        for reading in slots[slot] if slot < len(slots) else ():
            if len(reading) == 1:
                ways += [within(units, time, slot + 1) for units in SPELLINGS[reading[0]]]
        for opening, word, frame in PENALTIES.detours:
            passing = np.minimum(frames.speech + frame, frames.silence)
            ways += [
                opening + word * (to - slot) + passing[time:end].sum() + from_edge(end, to)
                for end in range(time, count + 1)
                for to in range(slot, len(slots) + 1)
                if (end, to) != (time, slot)
            ]
        return min(ways)

    return from_edge(0, 0)


def searched(slots, frames, cuts=()):
    graph, _ = text_graph(slots, SPELLINGS.__getitem__, cross_word=False)
    units = graph.contexts[:, :1]
    transitions = np.array([[[STAY, np.inf, np.inf], [np.inf, LEAVE, np.inf]]], np.float32)
    columns = np.where(units == PAUSE, SILENT, units).astype(np.int32)
    models = ArcModels(columns, np.zeros(len(units), np.int32), transitions)
    count = len(frames.costs)
    band = Band(np.zeros(count, np.int64), np.full(count, len(slots) + 1))
    search = Search(graph, models, band, PENALTIES)
    for part in zip(*(np.split(each, cuts) for each in frames), strict=True):
        search.advance(Frames(*part))
    return search.best_path()


def random_case(seed, count, words):
    random = np.random.default_rng(seed)
    slots = [
        tuple((str(word),) for word in random.choice(list(SPELLINGS), random.integers(1, 3)))
        for _ in range(words)
    ]
    costs = random.uniform(0, 5, (count, 4)).astype(np.float32)
    return slots, Frames(costs, costs.min(axis=1) + 1, costs[:, SILENT] + 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_the_cheapest_of_all_ways(seed):
    slots, frames = random_case(seed, count=3 + seed, words=seed % 5)
    path = searched(slots, frames, cuts=[2])
    assert path.costs[-1] == pytest.approx(least_cost(slots, frames), abs=1e-4)
    assert (path.bounds[0], path.bounds[-1]) == (0, len(frames.costs))


def test_collecting_backpointers_keeps_the_path():
    slots, frames = random_case(0, count=3000, words=60)
    whole = searched(slots, frames)
    in_parts = searched(slots, frames, cuts=range(7, 3000, 7))
    assert whole.arcs.tolist() == in_parts.arcs.tolist()
    assert whole.bounds.tolist() == in_parts.bounds.tolist()
    assert whole.bounds[-1] == 3000


def test_anchors_find_a_chapter_in_a_book_though_a_third_of_its_sounds_are_misheard():
    random = np.random.default_rng(0)
    book = random.integers(0, 40, 80_000)
    said = np.r_[30_000:31_000, 33_000:34_000]
    heard = np.where(
        random.random(len(said)) < 1 / 3, random.integers(0, 40, len(said)), book[said]
    )
    found = anchors.find_anchors(
        anchors.Sounds(heard, 8 * np.arange(len(said))),
        anchors.Sounds(book, np.arange(len(book)) // 4),
    )
    frames = 8 * len(said)
    slots = anchors.slots_in_reach(found, 20_000, frames, 0.01)
    assert len(slots) < 2000
    assert np.isin(said // 4, slots).all()
    band = anchors.band_around(found, slots, frames, 0.01)
    places = np.searchsorted(slots, np.repeat(said // 4, 8)) + 1
    assert (band.low <= places).all() and (places < band.high).all()


@pytest.mark.parametrize(("slots", "frames"), [(5000, 1), (5000, 150_000), (1, 900), (400, 50)])
def test_without_anchors_the_band_still_leads_through_the_text(slots, frames):
    searched = anchors.slots_in_reach(anchors.NO_ANCHORS, slots, frames, 0.01)
    low, high = anchors.band_around(anchors.NO_ANCHORS, searched, frames, 0.01)
    assert (low[0], high[-1]) == (0, len(searched) + 1)
    assert (low[1:] < high[:-1]).all()
    assert (np.diff(low) >= 0).all() and (np.diff(high) >= 0).all()


@pytest.mark.parametrize(("stage", "order"), [("mono", 1), ("mono", 2), ("tri", 1)])
def test_gaussian_models_flag_a_wrong_transcript_and_no_other(tones, stage, order):
    first, *others = tones.corpus("test")
    wrong = replace(first, words=tuple("KEYS" if word != "KEYS" else "CAT" for word in first.words))
    aligner = decoder.Aligner(tones.model(stage, order))
    with pytest.warns(core.InputWarning) as caught:
        found = list(aligner.align_all(core.Corpus((wrong, *others))))
    assert [each.id for each in found if each.fit.is_poor] == [first.id]
    assert f"poor fit to the speech in 1 utterance: {first.id} " in str(caught[-1].message)
