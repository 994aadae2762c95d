"""Writes the tables of docs/options.md from the code: python -m tests.options.page"""

from pathlib import Path

from pyomo_snopt.options.table import SECTIONS, Option

PAGE = Path(__file__).parents[2] / "docs" / "options.md"
MARK = "<!-- Everything below is written by `python -m tests.options.page`. -->\n"

INTRODUCTIONS = {
    "Options for SNOPT's own insides": (
        "These tune SNOPT's basis factors, pricing, QP solver and minor log. A native library gets "
        "them. The Python engine has no such parts: it accepts them and lists them in its log as "
        "having no effect. Their values are SNOPT's, and `get` returns its defaults."
    ),
    "Options without effect": (
        "Workspace sizes, MPS data and the keys of AMPL's driver occur in SPECS files and scripts "
        "that are in use. They are accepted and can be read back, and neither backend acts on them."
    ),
}


def _keyword(option: Option) -> str:
    others = [f"`{text}`" for text in (*option.synonyms, *option.phrases) if text != option.keyword]
    return f"`{option.keyword}`" + (f" ({', '.join(others)})" if others else "")


def _row(option: Option) -> list[str]:
    default = option.default
    if default is None or (option.kind == "file" and default == 0):
        default = ""
    shown = f"{default:g}" if isinstance(default, float) else str(default)
    return [_keyword(option), option.allowed, shown, option.meaning]


def expected_page() -> str:
    lines = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for heading, options in SECTIONS.items():
        lines += [f"## {heading}", ""]
        if options[0].acts:
            rows = ["Keyword", "Value", "Default", "Meaning"], ["---"] * 4, *map(_row, options)
            lines += [f"| {' | '.join(cells)} |" for cells in rows]
        else:
            lines += [INTRODUCTIONS[heading], "", ", ".join(map(_keyword, options)) + "."]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(expected_page(), "utf-8")
