from pyomo_snopt.core.info import Info, describe, describe_exit, exit_code


def test_every_code_in_use_has_its_own_meaning():
    meanings = {describe(info) for info in Info}
    assert len(meanings) == len(Info)
    assert not any("unlisted" in meaning for meaning in meanings)


def test_a_code_from_a_later_snopt_gets_the_meaning_of_its_group():
    assert exit_code(17) == 10
    assert describe(17) == f"{describe_exit(11)} (unlisted INFO 17)"
    assert describe(999) == "unknown exit (unlisted INFO 999)"
