"""Writes the tables of docs/options.md from the code: python -m tests.options.page"""

from pathlib import Path

from pyomo_snopt.options.table import SECTIONS, Option

PAGE = Path(__file__).parents[2] / "docs" / "options.md"
MARK = "<!-- Everything below is written by `python -m tests.options.page`. -->\n"

INTRODUCTIONS = {
    "Options for SNOPT's own insides": (
        "These tune SNOPT's basis factors, pricing, QP solver and minor log. A native library gets "
        "them. The Python engine has no such parts: it accepts them and lists them in its log as "
        "having no effect. The defaults are SNOPT's."
    ),
    "Options without effect": (
        "Workspace sizes, MPS data and the keys of AMPL's driver occur in SPECS files and scripts "
        "that are in use. They are accepted and can be read back, and neither backend acts on them."
    ),
}


def _row(option: Option) -> list[str]:
    spellings = ", ".join(
        f"`{text}`" for text in (*option.synonyms, *option.phrases) if text != option.keyword
    )
    default = option.default
    if default is None or (option.kind == "file" and default == 0):
        default = ""
    cells = [
        f"`{option.keyword}`",
        option.allowed,
        f"{default:g}" if isinstance(default, float) else str(default),
    ]
    return [*cells, *([option.meaning] if option.acts else []), spellings]


def expected_page() -> str:
    lines = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for heading, options in SECTIONS.items():
        meaning = ["Meaning"] if options[0].acts else []
        titles = ["Keyword", "Value", "Default", *meaning, "Other spellings"]
        lines += [f"## {heading}", ""]
        if heading in INTRODUCTIONS:
            lines += [INTRODUCTIONS[heading], ""]
        for cells in (titles, ["---"] * len(titles), *map(_row, options)):
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(expected_page(), "utf-8")
