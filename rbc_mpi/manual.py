"""The installed manual: a site that ``docs/tools/site.py`` builds when the package is built."""

import difflib
from pathlib import Path, PurePosixPath

from .errors import InputError, RbcError

SITE = Path(__file__).parent / "site"
CHECKOUT = Path(__file__).parent.parent


def page_name(source: str) -> str:
    """What ``rbc-mpi manual`` calls a page: 'cases' for docs/cases.md, 'config' for its README."""
    path = PurePosixPath(source).with_suffix("")
    name = str(path.parent if path.name == "README" else path).removeprefix("docs/")
    return "index" if name == "." else name


def page_file(name: str) -> Path:
    """The HTML file of a page, which is named as by :func:`page_name` or by its Markdown file."""
    pages = {page_name(file.relative_to(SITE).as_posix()): file for file in SITE.rglob("*.html")}
    if "index" not in pages:
        raise RbcError(
            f"{SITE}: the manual is missing. In a checkout, run 'python3 make.py manual'"
        )
    wanted = page_name(name.strip("./ ") or "index")
    if wanted not in pages:
        close = difflib.get_close_matches(wanted, pages, n=1, cutoff=0.5)
        advice = f"did you mean '{close[0]}'?" if close else f"there are {', '.join(sorted(pages))}"
        raise InputError(f"the manual has no page '{name[:40]}'; {advice}")
    return pages[wanted]


def is_outdated() -> bool:
    """Whether this is a checkout, and one of its pages has changed since the site was built."""
    if not (CHECKOUT / "pyproject.toml").exists():
        return False
    built = (SITE / "index.html").stat().st_mtime
    patterns = ("README.md", "config/**/*.md", "docs/**/*.md")
    pages = (page for pattern in patterns for page in CHECKOUT.glob(pattern))
    return any(page.stat().st_mtime > built for page in pages)
