"""Writes each family's reference page from its datasheet.toml. Run it by `make generated`."""

from pathlib import Path

from hil.chips.catalog import Catalog
from hil.report.facts import coverage, fact_tables

FOLDER = Path(__file__).resolve().parent / "chips"


def table(columns, rows):
    rule = ["---:" if column.startswith(">") else "---" for column in columns]
    lines = [[column.lstrip(">") for column in columns], rule, *rows]
    return "\n".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |" for line in lines)


def page(sheets):
    """Rows that the parts share stand once; the others say whose they are."""
    sections = {}
    for sheet in sheets:
        for title, columns, rows in fact_tables(sheet):
            owners = sections.setdefault(title, (columns, {}))[1]
            for row in rows:
                owners.setdefault(tuple(row), []).append(sheet.part.removeprefix("aat"))
    family = sheets[0].family
    blocks = [
        f"# {' and '.join(dict.fromkeys([sheets[0].title, sheets[-1].title]))}",
        f"Generated from `hil/families/{family}/datasheet.toml`. `hil chips PART` prints the same for one part.",
        table(["Part", "What it is", "Coverage"], ([f"`{s.part}`", s.description, coverage(s)] for s in sheets)),
    ]
    for title, (columns, owners) in sections.items():
        if all(len(parts) == len(sheets) for parts in owners.values()):
            blocks += [f"## {title}", table(columns, owners)]
        else:
            rows = ([*row, "all" if len(parts) == len(sheets) else ", ".join(parts)] for row, parts in owners.items())
            blocks += [f"## {title}", table([*columns, "Parts"], rows)]
    return "\n\n".join(blocks) + "\n"


def pages():
    families = {}
    for sheet in Catalog().select([]):
        families.setdefault(sheet.family, []).append(sheet)
    return {FOLDER / f"{family}.md": page(sheets) for family, sheets in families.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
