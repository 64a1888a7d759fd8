"""The corpora of the Broadcast News paper in their roles, and the models that its tables 5 to 9 compare."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Literal

from ... import lm


@dataclass(frozen=True, eq=False)
class Setting:
    """All texts are over one vocabulary."""

    target: lm.Text
    """In the role of the paper's Broadcast News text."""
    transcripts: lm.Text
    """A little text that is nearer still, like the transcripts of its acoustic training."""
    remote: Mapping[str, lm.Text]
    """The first is in the role of North American Business News."""
    dev: lm.Text
    jobs: int | None

    def with_phrases(self, phrases: lm.Phrases) -> "Setting":
        segment = partial(phrases.segment, jobs=self.jobs)
        remote = {name: segment(text) for name, text in self.remote.items()}
        return Setting(
            segment(self.target), segment(self.transcripts), remote, segment(self.dev), self.jobs
        )

    @cached_property
    def models(self) -> dict[str, Callable[[], lm.LanguageModel]]:
        """Each is trained when it is first needed."""
        first, jobs = next(iter(self.remote.values())), self.jobs
        own = cache(lambda order: lm.train_ngram(self.target, order, jobs=jobs))
        near = cache(
            lambda order: lm.mix(
                [own(order), lm.train_ngram(self.transcripts, order, jobs=jobs)],
                self.dev,
                jobs=jobs,
            )
        )
        remote = cache(lambda: lm.train_ngram(first, 2, jobs=jobs))
        adapted = cache(
            lambda: lm.adapt(remote(), self.target, self.dev, background=first, jobs=jobs)
        )

        def adaptive(*parts: lm.LanguageModel) -> lm.LanguageModel:
            return lm.adaptive_mixture(lm.mix(parts, self.dev, jobs=jobs), dev=self.dev, jobs=jobs)

        def everything(order: Literal[3, 4]) -> lm.LanguageModel:
            others = (
                lm.train_corpus_model(text, self.target, self.dev, order, jobs=jobs)
                for text in self.remote.values()
            )
            return adaptive(near(order), *others)

        return {
            "M=2 remote": remote,
            "M=2 remote, adapted": adapted,
            **{f"M={order} target": partial(own, order) for order in (2, 3, 4)},
            **{f"M={order} target + transcripts": partial(near, order) for order in (2, 3)},
            "M=2 target + transcripts + remote, adapted": cache(
                lambda: adaptive(near(2), adapted())
            ),
            "M=3 all": cache(lambda: everything(3)),
            "M=4 all": cache(lambda: everything(4)),
        }
