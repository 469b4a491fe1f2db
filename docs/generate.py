"""Writes the generated pages of the manual. Run it with `make generated`.

Each family's page in docs/chips/ comes from its datasheet.toml, and docs/keys.md comes from
`hil.chips.known_keys`.
"""

from pathlib import Path

from hil.chips import known_keys
from hil.chips.catalog import Catalog
from hil.report.facts import coverage, fact_tables

FOLDER = Path(__file__).resolve().parent / "chips"
KEYS_PAGE = FOLDER.with_name("keys.md")


def table(columns, rows):
    """Return a Markdown table. A column whose heading begins with ">" is aligned right."""
    headings = [column.lstrip(">") for column in columns]
    alignments = ["---:" if column.startswith(">") else "---" for column in columns]
    lines = []
    for row in (headings, alignments, *rows):
        cells = [cell.replace("|", "/") for cell in row]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def merged_fact_tables(sheets):
    """Return the parts' tables by title, entry as its columns and the parts that have entry row."""
    sections = {}
    for sheet in sheets:
        for title, columns, rows in fact_tables(sheet):
            _, parts_by_row = sections.setdefault(title, (columns, {}))
            for row in rows:
                parts_by_row.setdefault(tuple(row), []).append(sheet.part.removeprefix("aat"))
    return sections


def merged_table(columns, parts_by_row, part_count):
    """Return one table for a family. It has a column "Parts" only if the parts differ."""
    if all(len(parts) == part_count for parts in parts_by_row.values()):
        return table(columns, parts_by_row)
    rows = []
    for row, parts in parts_by_row.items():
        owners = "all" if len(parts) == part_count else ", ".join(parts)
        rows.append([*row, owners])
    return table([*columns, "Parts"], rows)


def family_page(sheets):
    """Return the page for the parts of one family."""
    titles = dict.fromkeys([sheets[0].title, sheets[-1].title])
    source = f"hil/families/{sheets[0].family}/datasheet.toml"
    overview = [[f"`{sheet.part}`", sheet.description, coverage(sheet)] for sheet in sheets]
    blocks = [
        f"# {' and '.join(titles)}",
        f"Generated from `{source}`. `hil chips PART` prints the same for one part.",
        table(["Part", "What it is", "Coverage"], overview),
    ]
    for title, (columns, parts_by_row) in merged_fact_tables(sheets).items():
        blocks += [f"## {title}", merged_table(columns, parts_by_row, len(sheets))]
    return "\n\n".join(blocks) + "\n"


def pages():
    """Return the text of entry family's page, by its path."""
    families = {}
    for sheet in Catalog().select([]):
        families.setdefault(sheet.family, []).append(sheet)
    return {FOLDER / f"{family}.md": family_page(sheets) for family, sheets in families.items()}


def key_table(known):
    rows = ([f"`{key}`", " or ".join(entry.units), entry.meaning] for key, entry in known.items())
    return table(["Key", "Unit", "Meaning"], rows)


def needed_table():
    """Return the table of the requirements that each kind of part must have."""
    needs = {f"On `{bus}`": needed for bus, needed in known_keys.NEEDED_ON_BUS.items() if needed}
    needs["On `s2cwire`, acting on each edge"] = known_keys.NEEDED_WITHOUT_LATCH
    needs["With sinks"] = known_keys.NEEDED_WITH_SINKS
    rows = []
    for kind_of_part, needed in needs.items():
        requirements = [f"`{key}` ({' and '.join(bounds)})" for key, bounds in needed.items()]
        rows.append([kind_of_part, ", ".join(requirements)])
    return table(["A part", "Needs"], rows)


def keys_page():
    blocks = [
        "# Known keys",
        "Generated from `hil/chips/known_keys.py`. In [a chip's file](own-chip.md), these "
        "requirements choose the common tests and shape the emulated chip. "
        "A timing rule such as `i2c.t_low` may be a requirement too.",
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
