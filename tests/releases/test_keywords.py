"""Every keyword, synonym and abbreviation that a release accepted keeps its meaning.

Each release's folder holds what that release itself gave, less what an earlier one has.
"""

from pathlib import Path

import pytest

from pyomo_snopt import SpecsWarning
from pyomo_snopt.options import Options
from pyomo_snopt.options.keywords import all_phrases

RELEASES = ["7ccab6d", "2a0324a"]


def stored(release, name):
    return (Path(__file__).parent / release / name).read_text("utf-8").splitlines()


@pytest.mark.parametrize("release", RELEASES)
def test_a_release_has_the_phrases_that_it_had(release):
    """A new phrase must be listed in `keywords._ADDED`, or it would compete with the old ones."""
    number = RELEASES.index(release)
    today = {
        f"{phrase.text} | {phrase.option.keyword} | {phrase.implied}"
        for phrase in all_phrases()
        if phrase.release == number
    }
    assert today == set(stored(release, "phrases.txt"))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.slow
def test_abbreviations_keep_their_meaning(release):
    for record in stored(release, "abbreviations.txt"):
        meaning, lines = record.split(": ")
        for line in lines.split(", "):
            options = Options()
            options.set(line)
            assert [f"{k} = {v}" for k, v in options.explicit().items()] == [meaning], line


def test_no_older_abbreviation_hides_a_phrase_that_is_written_out():
    for phrase in all_phrases():
        option, options = phrase.option, Options()
        if phrase.implied is None:
            value = option.choices[0] if option.choices else max(option.low, 1)
            options.set(phrase.text, value, lenient=True)
        else:
            options.set(phrase.text, lenient=True)
        assert option.keyword == "Defaults" or list(options.explicit()) == [option.keyword]


def test_a_line_that_a_release_skipped_does_not_stop_the_reading_of_a_file(tmp_path):
    (path := tmp_path / "run.spc").write_text("Begin\n Problem type LP\n Maximize\nEnd\n")
    options = Options()
    with pytest.warns(SpecsWarning, match="line 2.*'LP'"):
        assert options.read_specs(path) == 107
    assert options.explicit() == {"Sense": "Maximize"}
