"""Writing the generated parts of the manual's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"


def markdown(rows: list[dict[str, str]]) -> str:
    """A table, with the first row's keys as its header."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def filled(page: Path, parts: list[str], marker: str = "generated") -> str:
    """A page's text, with these paragraphs between ``<!-- MARKER -->`` and ``<!-- end -->``."""
    text = "\n\n".join([f"<!-- {marker} -->", *parts, "<!-- end -->"])
    new, count = re.subn(f"(?s)<!-- {marker} -->.*?<!-- end -->", lambda _: text, page.read_text())
    if not count:
        raise ValueError(f"{page}: has no marker '{marker}'")
    return new
