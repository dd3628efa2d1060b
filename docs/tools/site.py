"""Build the manual's site from its Markdown pages: python -m docs.tools.site

The site goes into the package, where ``rbc-mpi manual`` finds it. It needs no network: the theme
and the search are local files, and each equation is drawn as SVG while the site is built. Sphinx's
autodoc imports rbc_mpi for docs/reference.rst. It mocks the large dependencies, so that building a
wheel needs none of them. The mocks stay in the modules, so build in a process of its own.
"""

import io
import re
import shutil
import sys
import tempfile
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import ziamath
from docutils.nodes import SkipNode
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace, patch_docutils

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "rbc_mpi" / "site"
# The pages keep their places, so their links work both in the repository and on the site.
SOURCES = (
    "LICENSE",
    "CITATION.cff",
    "CHANGELOG.md",
    "results/README.md",
    "config/**/*",
    "docs/**/*",
)
# What the public names import and a build lacks. The kernels cannot load without the real numba.
MOCKED = [
    *("emcee", "h5py", "llvmlite", "matplotlib", "numba", "pandas", "scipy"),
    *("av", "imagecodecs", "PIL", "tifffile"),
    "rbc_mpi.kernels",
]
EM = 16  # pixels to the text's size, at which equations are drawn
STYLE = """
.math svg { fill: currentColor; overflow: visible; }
div.math { overflow-x: auto; overflow-y: hidden; text-align: center; margin: 1em 0; }
article img { background: white; object-fit: contain; height: auto !important; max-height: 32em; }
"""
SETTINGS = {
    "project": "rbc-mpi",
    "html_title": "The rbc-mpi manual",
    "html_theme": "furo",
    "myst_enable_extensions": ["dollarmath", "html_image"],
    "myst_fence_as_directive": ["math"],
    "myst_heading_anchors": 4,
    "html_math_renderer": "svg",
    "html_static_path": ["_static"],
    "html_css_files": ["manual.css"],
    "html_copy_source": False,
    "html_show_copyright": False,
    "html_use_index": False,
    "autodoc_mock_imports": MOCKED,
    "autodoc_default_options": {"members": True, "inherited-members": True},
    "autodoc_member_order": "bysource",
    "autodoc_typehints": "none",  # the docstrings say what an argument is, with its unit
    "add_module_names": False,
    "napoleon_use_ivar": True,
    "smartquotes": False,  # or --flag would lose a hyphen
    "suppress_warnings": ["misc.highlighting_failure"],
}


@cache
def _drawn(latex: str, inline: bool) -> str:
    """An equation as an SVG element that scales with the text, and takes its colour."""
    equation = ziamath.Latex(latex.strip(), size=1.1 * EM, inline=inline)
    svg = equation.svg()
    left, top, width, height = map(float, re.findall(r'viewBox="([^"]+)"', svg)[0].split())
    place = f"width: {width / EM:.3f}em; height: {height / EM:.3f}em; "
    place += f"vertical-align: {-(top + height) / EM:.3f}em"
    return (
        f'<svg role="img" aria-label="{escape(latex)}" style="{place}" '
        f'viewBox="{left} {top} {width} {height}">'
        + svg.partition(">")[2].replace(' fill="black"', "").replace('"black"', '"currentColor"')
    )


def _inline_math(writer: Any, node: Any) -> None:
    writer.body.append(f'<span class="math">{_drawn(node.astext(), True)}</span>')
    raise SkipNode


def _display_math(writer: Any, node: Any) -> None:
    writer.body.append(f'<div class="math">{_drawn(node.astext(), False)}</div>')
    raise SkipNode


def _keep_bars(*event: Any) -> None:
    """In a docstring's ⟨|h|²⟩ the bars are an absolute value, and no substitution."""
    lines = event[-1]
    lines[:] = [re.sub(r"(?<![{\w])\|(\w[^\s|]*)\|", r"\\|\1\\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    """Make this file an extension of Sphinx, which draws the equations."""
    app.connect("autodoc-process-docstring", _keep_bars)
    ziamath.config.precision = 2
    app.add_html_math_renderer("svg", (_inline_math, None), (_display_math, None))


def _front_page() -> str:
    """The README, with a menu made from its tables of pages, each under its own heading."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    menus = []
    for caption, table in re.findall(r"(?m)^\| (.+?) \| topic \|\n((?:\|.*\n)+)", text):
        pages = re.findall(r"(?m)^\| \[.*?\]\((\S+)\.md\)", table)
        menus += ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""]
    return "\n".join([text, *menus])


def _api_page() -> str:
    """The list of public names, each with a link to its docstring."""

    def linked(row: re.Match[str]) -> str:
        target = row[2].replace("case.network", "model.network.Network")
        return f"| {{py:obj}}`{row[1]} <rbc_mpi.{target}>`"

    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^\| `(([\w.]+).*?)`", linked, text)
    return f"{text}\n```{{toctree}}\n:hidden:\n\nreference\n```\n"


def _gather(folder: Path) -> None:
    for file in (file for pattern in SOURCES for file in ROOT.glob(pattern) if file.is_file()):
        target = folder / file.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)
    (folder / "index.md").write_text(_front_page(), encoding="utf-8")
    (folder / "docs/api.md").write_text(_api_page(), encoding="utf-8")
    for page in folder.glob("config/*/README.md"):  # notes on data, which the menu leaves out
        text = page.read_text(encoding="utf-8")
        page.write_text(f"---\norphan: true\n---\n{text}", encoding="utf-8")
    (folder / "_static").mkdir()
    (folder / "_static/manual.css").write_text(STYLE)


def build(site: Path = SITE) -> list[str]:
    """Replace ``site`` by a new build, and return Sphinx's warnings, such as of a broken link."""
    with tempfile.TemporaryDirectory() as name, patch_docutils(), docutils_namespace():
        source, built, warnings = Path(name, "source"), Path(name, "html"), io.StringIO()
        _gather(source)
        extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", __spec__.name]
        settings = SETTINGS | {"extensions": extensions}
        app = Sphinx(source, None, built, Path(name, "trees"), "html", settings, None, warnings)
        app.build()
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(built, site, ignore=shutil.ignore_patterns("*.map", ".buildinfo"))
    return warnings.getvalue().splitlines()


if __name__ == "__main__":
    sys.exit("\n".join(build()) or None)
