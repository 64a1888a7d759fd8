"""Writing Praat's TextGrid, in the long form that the Montreal Forced Aligner writes too."""

from collections.abc import Iterable, Iterator, Mapping

from ...acoustic.alignment import Interval


def textgrid(tiers: Mapping[str, Iterable[Interval]], duration: float) -> str:
    """A file's text with these named tiers, whose intervals are in order and do not overlap."""
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {duration}",
        "tiers? <exists>",
        f"size = {len(tiers)}",
        "item []:",
    ]
    for tier, (name, labelled) in enumerate(tiers.items(), 1):
        intervals = list(_without_gaps(labelled, duration))
        lines += [
            f"    item [{tier}]:",
            '        class = "IntervalTier"',
            f"        name = {_quoted(name)}",
            "        xmin = 0",
            f"        xmax = {duration}",
            f"        intervals: size = {len(intervals)}",
        ]
        for number, (start, end, label) in enumerate(intervals, 1):
            lines += [
                f"        intervals [{number}]:",
                f"            xmin = {start}",
                f"            xmax = {end}",
                f"            text = {_quoted(label)}",
            ]
    return "\n".join([*lines, ""])


def _without_gaps(
    intervals: Iterable[Interval], duration: float
) -> Iterator[tuple[float, float, str]]:
    """Starts, ends and labels. Praat wants a tier to cover all the time, so gaps get empty ones."""
    reached = 0.0
    for interval in intervals:
        if interval.start > reached:
            yield reached, interval.start, ""
        reached = round(interval.start + interval.duration, 3)
        yield interval.start, reached, interval.label
    if duration > reached:
        yield reached, duration, ""


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
