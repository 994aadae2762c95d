from tests.options.page import PAGE, expected_page


def test_the_page_of_options_matches_the_table():
    assert PAGE.read_text("utf-8") == expected_page(), "run: python -m tests.options.page"
