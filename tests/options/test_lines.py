"""Keywords, values and whole option lines."""

import pickle
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from pyomo_snopt.core.settings import Settings
from pyomo_snopt.options import OptionError, Options, UnknownOption
from pyomo_snopt.options.keywords import all_phrases, find
from pyomo_snopt.options.table import OPTIONS


def after(*arguments, **keywords):
    options = Options()
    options.set(*arguments, **keywords)
    return options.explicit()


def test_every_spelling_finds_its_own_option_in_any_case_and_with_underscores():
    for phrase in all_phrases():
        for text in (phrase.text, phrase.text.upper(), phrase.text.lower().replace(" ", "_")):
            assert (find(text).option, find(text).implied) == (phrase.option, phrase.implied)


@pytest.mark.parametrize("option", OPTIONS.values(), ids=lambda option: option.keyword)
def test_every_option_reads_back_from_a_pair_and_from_a_line(option):
    samples = {"integer": [1], "real": [1.0], "file": [12, "a/B_c.bas"], "text": ["COST"]}
    for value in option.choices or samples[option.kind]:
        for stored in (after(option.keyword, value), after(f"{option.keyword} = {value}")):
            assert stored == {option.keyword: value}
            assert type(stored[option.keyword]) is type(value)


@pytest.mark.parametrize(
    ("line", "keyword", "value"),
    [
        ("maj iter 77", "Major iterations limit", 77),
        ("It 5", "Iterations limit", 5),
        ("Major feas tol\t1D-3", "Major feasibility tolerance", 1e-3),
        ("Row tolerance: .5", "Major feasibility tolerance", 0.5),
        ("Feasibility tolerance, 1.e-4", "Minor feasibility tolerance", 1e-4),
        ("Optimality tolerance +1d-7 * tight", "Minor optimality tolerance", 1e-7),
        ("major_iterations_limit=1e3", "Major iterations limit", 1000),
        ("Major print level 000001 ! JFLXBT", "Major print level", 1),
        ("Print level 0", "Minor print level", 0),
        ("Iterations limit 1e20", "Iterations limit", 2**31 - 1),
        ("Time 30# seconds", "Time limit", 30.0),
        ("Major step 1.2345678901234567e-04", "Major step limit", 1.2345678901234567e-04),
        ("Major\u00a0step\u00a01e\u22122", "Major step limit", 0.01),
        ("Max", "Sense", "Maximize"),
        ("feasible point", "Sense", "Feasible point"),
        ("Warm start", "Start", "Warm"),
        ("Hessian full", "Hessian", "full memory"),
        ("Hessian=quasi-Newton", "Hessian", "quasi-Newton"),
        ("Verify", "Verify level", 3),
        ("Verify -1", "Verify level", -1),
        ("Verify objective gradients", "Verify level", 1),
        ("Scale No", "Scale option", 0),
        ("Solution false", "Solution", "No"),
        ("Suppress", "Suppress parameters", "Yes"),
        ("Elastic weight 10", "Elastic weight", 10.0),
        ("Elastic weightmax 10", "Elastic weightmax", 10.0),
        ("Total int workspace 9000", "Total integer workspace", 9000),
        ("Start objective check at col 3", "Start objective check at column", 3),
        ("New basis 11", "New basis file", 11),
        ("New basis file = My runs/a_1.bas * saved", "New basis file", "My runs/a_1.bas"),
        ('Old basis file "2024 #1.bas"', "Old basis file", "2024 #1.bas"),
        (r"old_basis_file=C:\runs\1.bas", "Old basis file", r"C:\runs\1.bas"),
        ("Dump file run1#2.dmp", "Dump file", "run1#2.dmp"),
        ("Dump file 2024.dmp", "Dump file", "2024.dmp"),
    ],
)
def test_lines(line, keyword, value):
    assert after(line) == {keyword: value}


@pytest.mark.parametrize(
    ("keyword", "given", "value"),
    [
        ("Major iterations", np.int64(4), 4),
        ("Major iterations", 4.0, 4),
        ("Major iterations", " 4 ", 4),
        ("Major optimality", np.float32(0.5), 0.5),
        ("Major optimality", "1d-8", 1e-8),
        ("Hessian", "Limited_Memory", "limited memory"),
        ("Hessian", "lim", "limited memory"),
        ("hessian_full_memory", "", "full memory"),
        ("hessian_full_memory", True, "full memory"),
        ("Maximize", 1, "Maximize"),
        ("Solution", False, "No"),
        ("Sticky parameters", np.True_, "Yes"),
        ("Verify", "no", 0),
        ("Verify", False, 0),
        ("Verify level", "yes", 3),
        ("Punch file", Path("a*b"), "a*b"),
        ("Punch file", "", 0),
    ],
)
def test_pairs(keyword, given, value):
    assert list(after(keyword, given).values()) == [value]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Major iteratons limit 5", "did you mean 'Major iterations limit'"),
        ("Majors iterations 5", "did you mean 'Major iteration"),
        ("major_optimality_tolerence=1e-8", "did you mean 'Major optimality tolerance'"),
        ("Hessian ful memry", "did you mean 'Hessian full memory'"),
        ("Feas 1e-6", "ambiguous.*'Feasible point', 'Feasibility tolerance'"),
        ("Major 5", "ambiguous"),
        ("Objective rwo 1", "did you mean 'Objective row'"),
        ("", "unknown option ''"),
    ],
)
def test_an_unknown_keyword_suggests_the_nearest(line, message):
    with pytest.raises(UnknownOption, match=message):
        after(line)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Major iterations limit"], "'Major iterations limit' needs a value: an integer >= 0"),
        (["Major iterations limit many"], "not 'many'"),
        (["Major iterations", -1], "not -1"),
        (["Major iterations", 2.5], "not 2.5"),
        (["Major iterations", True], "not True"),
        (["Major iterations", [5]], r"not \[5\]"),
        (["Major iterations 1,000"], "thousands separator"),
        (["Major iterations 1 000"], "thousands separator"),
        (["Major iterations 10k"], "not '10k'"),
        (["Major optimality 0,001"], "a point for decimals"),
        (["Major optimality 1*10^-6"], "one number"),
        (["Major optimality 1.0 e-6"], "one number"),
        (["Major optimality", -1e-6], "a number > 0"),
        (["Major optimality", float("nan")], "not nan"),
        (["Major optimality", float("inf")], "must be finite"),
        (["Time limit 5 minutes"], "not '5 minutes'"),
        (["Verify level", -2], "from -1 to 3"),
        (
            ["Hessian", "exakt"],
            "exact, quasi-Newton, partitioned, full memory or limited memory.*Hessian exact",
        ),
        (["Maximize", False], "takes no value"),
        (["Solution maybe"], "Yes, No or If optimal"),
        (["Print file", -1], "a path or a unit number"),
        ([7, 1], "keyword is a string"),
    ],
)
def test_a_bad_value_names_the_option_and_changes_nothing(arguments, message):
    options = Options()
    with pytest.raises(OptionError, match=message):
        options.set(*arguments)
    assert options.explicit() == {}


@pytest.mark.parametrize(
    "line", ["Major iterations nonsense 77", "Major iterations 77.9", "Major iterations 77 or so"]
)
def test_a_lenient_reading_takes_what_snopt_takes(line):
    assert after(line, lenient=True) == {"Major iterations limit": 77}
    with pytest.raises(OptionError):
        after(line)


def test_get_gives_values_defaults_and_whether_a_phrase_holds():
    options = Options()
    options.set("Function precision", 1e-6)
    options.set("Hessian limited memory")
    assert options.get("major_iter") == Settings().major_iterations_limit
    assert options.get("Difference interval") == pytest.approx(1e-3)
    assert options.get("Central difference interval") == pytest.approx(1e-2)
    assert options.get("Hessian") == "limited memory"
    assert (options.get("Hessian limited"), options.get("Hessian full")) == (True, False)
    assert options.get("Superbasics limit") is None
    with pytest.raises(UnknownOption):
        options.get("Colour")


def test_the_last_setting_wins_and_defaults_clears_all():
    options = Options()
    for line in ("Maximize", "Time limit 3", "Minimize"):
        options.set(line)
    twin = pickle.loads(pickle.dumps(options.copy()))
    options.set("Defaults")
    assert list(twin.explicit().items()) == [("Time limit", 3.0), ("Sense", "Minimize")]
    assert options.explicit() == {}


def test_a_library_gets_only_what_was_set_and_what_it_understands():
    options = Options()
    for line in (
        *("maj iter 5", "Hessian quasi-Newton", "New basis file a.bas", "Warm start", "outlev 2"),
        *("LU rook", "Solution no", "Major step 0.5", "Total real workspace 9", "Feasible point"),
    ):
        options.set(line)
    assert options.for_library() == [
        ("Major iterations limit", 5),
        ("LU rook pivoting", None),
        ("Solution No", None),
        ("Major step limit", 0.5),
        ("Feasible point", None),
    ]


def test_every_setting_of_the_engine_has_an_option():
    translated = {"time_limit", "hessian", "scale", "feasible_point"}
    translated |= {"keeps_exact_part", "spares_gradients"}
    direct = {option.setting for option in OPTIONS.values()} - {None}
    assert direct | translated == {field.name for field in fields(Settings)}


def test_a_bad_value_is_not_met_with_another_option():
    with pytest.raises(OptionError, match="takes exact, quasi-Newton") as caught:
        Options().set("Hessian", "bfgs")
    assert "flush" not in str(caught.value)


def test_get_refuses_what_is_not_a_keyword():
    with pytest.raises(OptionError, match="keyword is a string, not 3"):
        Options().get(3)
