"""Writes each family's page from its datasheet.toml, and the page of known keys. Run it by `make generated`."""

from pathlib import Path

from hil.chips import known_keys
from hil.chips.catalog import Catalog
from hil.report.facts import coverage, fact_tables

FOLDER = Path(__file__).resolve().parent / "chips"
KEYS_PAGE = FOLDER.with_name("keys.md")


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
        table(
            ["Part", "What it is", "Coverage"],
            ([f"`{s.part}`", s.description, coverage(s)] for s in sheets),
        ),
    ]
    for title, (columns, owners) in sections.items():
        if all(len(parts) == len(sheets) for parts in owners.values()):
            blocks += [f"## {title}", table(columns, owners)]
        else:
            rows = (
                [*row, "all" if len(parts) == len(sheets) else ", ".join(parts)]
                for row, parts in owners.items()
            )
            blocks += [f"## {title}", table([*columns, "Parts"], rows)]
    return "\n\n".join(blocks) + "\n"


def pages():
    families = {}
    for sheet in Catalog().select([]):
        families.setdefault(sheet.family, []).append(sheet)
    return {FOLDER / f"{family}.md": page(sheets) for family, sheets in families.items()}


def key_table(known):
    rows = ([f"`{key}`", " or ".join(each.units), each.meaning] for key, each in known.items())
    return table(["Key", "Unit", "Meaning"], rows)


def needed_table():
    needs = {f"On `{bus}`": needed for bus, needed in known_keys.NEEDED_ON_BUS.items() if needed}
    needs["On `s2cwire`, acting on each edge"] = known_keys.NEEDED_WITHOUT_LATCH
    needs["With sinks"] = known_keys.NEEDED_WITH_SINKS
    rows = (
        [part, ", ".join(f"`{key}` ({' and '.join(bounds)})" for key, bounds in needed.items())]
        for part, needed in needs.items()
    )
    return table(["A part", "Needs"], rows)


def keys_page():
    blocks = [
        "# Known keys",
        "Generated from `hil/chips/known_keys.py`. In [a chip's file](own-chip.md), these requirements choose the "
        "common tests and shape the emulated chip. A timing rule such as `i2c.t_low` may be a requirement too.",
        "## Needed requirements",
        needed_table(),
    ]
    for title, known in known_keys.REQUIREMENT_GROUPS.items():
        blocks += [f"## {title}", key_table(known)]
    blocks += [
        "## Settings",
        "A setting with one of these names has this meaning in any family.",
        key_table(known_keys.SETTINGS),
    ]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in {**pages(), KEYS_PAGE: keys_page()}.items():
        path.write_text(text, encoding="utf-8")
