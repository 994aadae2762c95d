"""The files that each release wrote or read still open, and mean what they meant."""

import json
from pathlib import Path

import pytest

from pyomo_snopt import BasisFileError
from tests.releases.programs import KINDS, PROGRAMS

HERE = Path(__file__).parent
NO_STEP = {"Major iterations limit": 0}
each_release = pytest.mark.parametrize("release", ["7ccab6d", "2a0324a"])


def saved_point(release, name):
    return pytest.approx(json.loads((HERE / release / "points.json").read_text())[name], abs=1e-4)


@each_release
@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_basis_file_restarts_at_the_saved_point(backend, release, name, kind):
    options = {KINDS[kind][1]: str(HERE / release / f"{name}.{kind}"), **NO_STEP}
    assert PROGRAMS[name](options, **backend) == saved_point(release, name)


def test_for_other_data_a_file_is_used_only_if_its_order_shows():
    def restart(release):
        options = {"Old basis file": str(HERE / release / "snjac.basis"), **NO_STEP}
        return PROGRAMS["snjac"](options, fixed=1.5)

    assert [1, *restart("7ccab6d")[1:]] == saved_point("7ccab6d", "snjac")
    with pytest.raises(BasisFileError, match="one of two orders"):
        restart("2a0324a")


@pytest.mark.parametrize("kind", KINDS)
def test_todays_files_say_their_order_and_so_serve_other_data(kind, tmp_path):
    (write, read), program, path = KINDS[kind], PROGRAMS["snjac_long_names"], tmp_path / "run"
    saved = program({write: path})
    assert program({read: path, **NO_STEP}, fixed=1.5) == pytest.approx([1.5, *saved[1:]], abs=1e-4)


@pytest.mark.parametrize("name", ["pyomo", "snopta"])
def test_a_specs_file_with_every_keyword_of_the_first_release(name):
    path = HERE / "7ccab6d" / "every_keyword.spc"
    if name == "pyomo":
        point = PROGRAMS[name]({"specs": path})
    else:
        point = PROGRAMS[name](dict.fromkeys(path.read_text().splitlines()[1:-1]))
    assert point == saved_point("7ccab6d", name)
