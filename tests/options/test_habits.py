"""Options as the users of SNOPT and pyOptSparse write them."""

import io
import math

import pytest

from pyomo_snopt import OptionError, Snopt, SpecsWarning
from pyomo_snopt.options import Options
from pyomo_snopt.options.table import OPTIONS


def numbers_out_of_range():
    for option in OPTIONS.values():
        if option.kind in ("integer", "real"):
            if option.high < math.inf:
                yield option.keyword, option.high + 1
            if option.low > -math.inf:
                yield option.keyword, option.low if option.above_low else option.low - 1


@pytest.mark.parametrize(("keyword", "number"), list(numbers_out_of_range()))
def test_a_number_out_of_range_gets_the_default_and_the_file_is_read_on(keyword, number):
    options = Options()
    text = f"Begin\n Maximize\n {keyword} 1\n {keyword} {number}\n Hessian full memory\nEnd\n"
    with pytest.warns(SpecsWarning, match=f"line 4: option '{keyword}'.*default applies"):
        assert options.read_specs(io.StringIO(text)) == 101
    assert options.explicit() == {"Sense": "Maximize", "Hessian": "full memory"}


@pytest.mark.parametrize(
    "arguments",
    [
        ["Scale option", 3],
        ["Scale option 3"],
        ["Major optimality", 0.0],
        ["Verify level", 10**400],
        ["Major print level", -1],
        ["Total real workspace", -1],
    ],
)
def test_from_python_a_number_out_of_range_gets_the_default(arguments):
    options = Options()
    with pytest.warns(SpecsWarning, match="default applies"):
        options.set(*arguments)
    assert options.explicit() == {}


def test_the_keys_of_a_pyoptsparse_dictionary_are_taken():
    sn = Snopt()
    for key, value in {
        "iPrint": 18,
        "iSumm": 19,
        "Problem Type": "Maximize",
        "Total character workspace": None,
        "Total real workspace": None,
        "User integer workspace": None,
        "Save major iteration variables": [],
        "Return work arrays": False,
        "Work arrays save file": None,
        "snSTOP function handle": None,
        "snSTOP arguments": [],
    }.items():
        sn.set(key, value)
    assert sn.get("Maximize") and sn.get("Total real workspace") is None


def test_what_only_pyoptsparse_can_do_is_not_dropped_in_silence():
    with pytest.warns(SpecsWarning, match="only in pyOptSparse"):
        Options().set("Save major iteration variables", ["step"])
    with pytest.raises(OptionError, match="callback="):
        Options().set("snSTOP function handle", print)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["Factorization 50"], {"Factorization frequency": 50}),
        (["Factor", 50], {"Factorization frequency": 50}),
        (["Factorization dense"], {"Factorization": "dense"}),
        (["Problem 7"], {"Problem number": 7}),
        (["Problem type feasible point"], {"Sense": "Feasible point"}),
    ],
)
def test_keywords_that_begin_alike_are_told_apart(arguments, expected):
    options = Options()
    options.set(*arguments)
    assert options.explicit() == expected
