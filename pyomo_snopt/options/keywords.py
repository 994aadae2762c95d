"""From the words that a user wrote to the option that they name.

As in SNOPT, case is free, each word may be cut to a prefix, and last words may be left out. Where
several phrases fit, one that was written to its last word wins, and then one with fewer words cut.
The phrases of each release come before those added later, so an abbreviation keeps its meaning.
"""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

from pyomo_snopt.options.errors import UnknownOption
from pyomo_snopt.options.table import DEFAULTS, OPTIONS, Option, Value

Words = tuple[str, ...]

#: SNOPT looks no further than this into most keywords.
SIGNIFICANT_WORDS = 2

#: The keywords, synonyms and phrases that each release added to the first one's. A new one goes
#: in the last group, and a release begins a new group.
_ADDED = (
    (),
    ("Factorization", "Problem Type", "Problem", "iPrint", "iSumm", "Call status"),
    (
        "Hessian partitioned",
        "Multistart",
        "Node limit",
        "Random seed",
        "Relative gap",
        "Relax integers",
    ),
)
_RELEASE_OF = {text: release for release, added in enumerate(_ADDED) for text in added}
RELEASES = range(len(_ADDED))

_WORD = re.compile(r"[^\s_=:,;\-]+")


@dataclass(frozen=True)
class Phrase:
    """One spelling of an option, with the value that the spelling implies, if any."""

    text: str
    words: Words
    option: Option
    implied: Value | None
    #: The first of RELEASES to have it.
    release: int


def split_words(text: str) -> Words:
    return tuple(_WORD.findall(unicodedata.normalize("NFKC", text).lower()))


def _phrases_of(option: Option) -> Iterator[Phrase]:
    def phrase(text: str, implied: Value | None, name: str = "") -> Phrase:
        release = max(_RELEASE_OF.get(part, 0) for part in (option.keyword, name, text))
        return Phrase(text, split_words(text), option, implied, release)

    for text, implied in option.phrases.items():
        yield phrase(text, implied)
    for name in (option.keyword, *option.synonyms):
        if name not in option.phrases:
            yield phrase(name, None)
        for choice in option.choices:
            yield phrase(f"{name} {choice}", choice, name)


@cache
def all_phrases() -> tuple[Phrase, ...]:
    return tuple(p for option in (*OPTIONS.values(), DEFAULTS) for p in _phrases_of(option))


@lru_cache(maxsize=1024)
def candidates(words: Words, release: int | None = None) -> tuple[Phrase, ...]:
    """Return the phrases that fit best, one for each different meaning.

    They are those of `release`. Without one, a phrase that is written out wins, and otherwise the
    first release in which only one fits.
    """
    if release is None:
        found = [candidates(words, release) for release in RELEASES]
        if any(phrase.words == words for phrase in found[-1]):
            return found[-1]
        return next((fitting for fitting in found if len(fitting) == 1), found[-1])
    ranked: dict[tuple[bool, int], dict[tuple[Option, Value | None], Phrase]] = {}
    for phrase in all_phrases():
        if phrase.release > release:
            continue
        pairs = list(zip(phrase.words, words, strict=False))
        if len(pairs) == len(words) > 0 and all(full.startswith(cut) for full, cut in pairs):
            # A lone prefix such as "ma" must not pick "Max" over all the "Major ..." options.
            complete = len(phrase.words) == len(words) and (len(words) > 1 or len(words[0]) > 3)
            rank = (complete or phrase.words == words, sum(full == cut for full, cut in pairs))
            ranked.setdefault(rank, {}).setdefault((phrase.option, phrase.implied), phrase)
    if not ranked:
        return ()
    best = tuple(ranked[max(ranked)].values())
    if any(phrase.option is not best[0].option for phrase in best):
        return best
    shortest = min(len(phrase.words) for phrase in best)
    return tuple(phrase for phrase in best if len(phrase.words) == shortest)


def find(text: str, release: int | None = None) -> Phrase:
    """Return the one phrase that `text` spells, or raise UnknownOption with the nearest."""
    fitting = candidates(split_words(text), release)
    if len(fitting) == 1:
        return fitting[0]
    shown = text.strip()[:80]
    if fitting:
        names = ", ".join(repr(phrase.text) for phrase in fitting[:8])
        raise UnknownOption(f"option {shown!r} is ambiguous: it could be {names}")
    raise UnknownOption(f"unknown option {shown!r}{suggestion(text)}")


def find_by_first_words(text: str, release: int) -> Phrase | None:
    """Return what SNOPT would make of a keyword whose later words are wrong, if anything."""
    words = split_words(text)
    for count in range(len(words) - 1, SIGNIFICANT_WORDS - 1, -1):
        fitting = candidates(words[:count], release)
        if len(fitting) == 1:
            return fitting[0]
    return None


@lru_cache(maxsize=256)
def suggestion(text: str, option: Option | None = None) -> str:
    """Return "; did you mean ...?" with the nearest spelling, of `option` if given, or else ""."""
    phrases = all_phrases()
    if option is not None:
        phrases = tuple(p for p in phrases if p.option is option and p.implied is not None)
    spellings = {" ".join(phrase.words): phrase.text for phrase in phrases}
    nearest = difflib.get_close_matches(" ".join(split_words(text[:80])), spellings, 1, 0.55)
    return f"; did you mean {spellings[nearest[0]]!r}?" if nearest else ""
