"""The corpora of the Broadcast News paper in their roles, and the models of its tables 5 to 9."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Literal

from ... import lm


@dataclass(frozen=True, eq=False)
class Setting:
    """A target domain and the corpora around it. All texts are over one vocabulary."""

    target: lm.Text
    """In the role of the paper's Broadcast News text."""
    transcripts: lm.Text
    """A little text that is nearer still, like the transcripts of its acoustic training."""
    remote: Mapping[str, lm.Text]
    """The first is in the role of North American Business News."""
    dev: lm.Text
    jobs: int | None

    def with_phrases(self, phrases: lm.Phrases) -> "Setting":
        """The same texts, with each phrase as one unit."""
        segment = partial(phrases.segment, jobs=self.jobs)
        remote = {name: segment(text) for name, text in self.remote.items()}
        return Setting(
            segment(self.target), segment(self.transcripts), remote, segment(self.dev), self.jobs
        )

    @cached_property
    def models(self) -> dict[str, Callable[[], lm.LanguageModel]]:
        """By the names of the paper's rows. Each is trained when it is first needed."""
        jobs = self.jobs
        first_remote = next(iter(self.remote.values()))

        @cache
        def target(order: int) -> lm.LanguageModel:
            return lm.train_ngram(self.target, order, jobs=jobs)

        @cache
        def with_transcripts(order: int) -> lm.LanguageModel:
            parts = [target(order), lm.train_ngram(self.transcripts, order, jobs=jobs)]
            return lm.mix(parts, self.dev, jobs=jobs)

        @cache
        def remote() -> lm.LanguageModel:
            return lm.train_ngram(first_remote, 2, jobs=jobs)

        @cache
        def adapted_remote() -> lm.LanguageModel:
            return lm.adapt(remote(), self.target, self.dev, background=first_remote, jobs=jobs)

        def adaptive(*parts: lm.LanguageModel) -> lm.LanguageModel:
            return lm.adaptive_mixture(lm.mix(parts, self.dev, jobs=jobs), dev=self.dev, jobs=jobs)

        @cache
        def all_bigrams() -> lm.LanguageModel:
            return adaptive(with_transcripts(2), adapted_remote())

        @cache
        def all_corpora(order: Literal[3, 4]) -> lm.LanguageModel:
            others = (
                lm.train_corpus_model(text, self.target, self.dev, order, jobs=jobs)
                for text in self.remote.values()
            )
            return adaptive(with_transcripts(order), *others)

        return {
            "M=2 remote": remote,
            "M=2 remote, adapted": adapted_remote,
            "M=2 target": partial(target, 2),
            "M=3 target": partial(target, 3),
            "M=4 target": partial(target, 4),
            "M=2 target + transcripts": partial(with_transcripts, 2),
            "M=3 target + transcripts": partial(with_transcripts, 3),
            "M=2 target + transcripts + remote, adapted": all_bigrams,
            "M=3 all": partial(all_corpora, 3),
            "M=4 all": partial(all_corpora, 4),
        }
