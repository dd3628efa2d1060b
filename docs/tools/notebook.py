"""Write the first tutorial as a notebook: python -m docs.tools.notebook"""

import os
import re

import nbformat

from rbc_mpi.manual import page_name

from .tutorials import STEP, TUTORIALS

NOTEBOOK = TUTORIALS / "first.ipynb"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _standing_alone(text: str) -> str:
    """Prose for a notebook, which will be copied away from the pages that it links to."""

    def command(link: re.Match[str]) -> str:
        page = page_name(os.path.normpath(f"docs/tutorials/{link[2]}"))
        return f"{link[1]} (`rbc-mpi manual {page}`)"

    text = re.sub(
        r"Start Python in an empty folder.*?ipynb\)\.", "Run the cells in order.", text, flags=re.S
    )
    return re.sub(r"\[([^\]]+)\]\(([^)#]+)[^)]*\)", command, text).strip()


def notebook_text() -> str:
    """The notebook's file. It holds no output, since running it shows that."""
    page = (TUTORIALS / "first.md").read_text()
    page = re.sub(r"(?s)<!-- picture.*?-->\n<img .*?>|<!-- output.*?```text.*?```", "", page)
    page = re.sub(r"(?s)```math\n(.*?)```", r"$$\n\1$$", page)
    cells, end = [], 0
    for found in STEP.finditer(page):
        prose = page[end : found.start()] + (f"as `{found['file']}`:" if found["file"] else "")
        magic = f"%%writefile {found['file']}\n" if found["file"] else ""
        magic += "%%bash\n" if found["language"] == "sh" else ""
        cells += [nbformat.v4.new_markdown_cell(_standing_alone(prose))]
        cells += [nbformat.v4.new_code_cell(magic + found["code"].rstrip())]
        end = found.end()
    cells.append(nbformat.v4.new_markdown_cell(_standing_alone(page[end:])))
    for number, cell in enumerate(cells, 1):
        cell.id = f"cell-{number}"  # nbformat's are random
    return (
        nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL}))
        + "\n"
    )


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook_text())
