"""Copy the workflow into a user's folder."""

import os
import re
from pathlib import Path

from ..errors import InputError
from ..fingerprint import PACKAGE
from ..manual import page_name

RESULTS_PAGE = "results/README.md"
PARTS = ("Snakefile", "config", "envs", "profiles", RESULTS_PAGE, "workflow")
LINK = re.compile(r"\[([^\]]+)\]\((?!\w+:|#)([^)#]+)[^)]*\)")


def template_folder() -> Path:
    """The wheel carries a copy of the workflow; a checkout has it beside the package."""
    return PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parent


def _standing_alone(page: Path, text: str) -> str:
    """A page whose links to the rest of the manual have become the commands that open them."""

    def mended(link: re.Match[str]) -> str:
        target = os.path.normpath(page.parent / link[2])
        if target.startswith(PARTS):
            return link[0]
        command = f"`rbc-mpi manual {page_name(target)}`"
        return command if link[1].endswith(".md") else f"{link[1]} ({command})"

    return LINK.sub(mended, text)


def _contents() -> dict[Path, bytes]:
    """Each file of the workflow, by its place in a user's folder."""
    source = template_folder()
    paths = (path for part in PARTS for path in [source / part, *(source / part).rglob("*")])
    files = {
        path.relative_to(source): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }
    for page in (name for name in files if name.suffix == ".md"):
        files[page] = _standing_alone(page, files[page].decode()).encode()
    return files


def write_workflow(folder: Path) -> None:
    """Write the workflow into ``folder``. If any file there differs from ours, write nothing."""
    files = {folder / name: content for name, content in _contents().items()}
    try:
        if (folder / RESULTS_PAGE).exists():  # the workflow does not need it, so the user's stands
            del files[folder / RESULTS_PAGE]
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise InputError(f"{target}: is already there and differs. Nothing was written")
        for target, content in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                target.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
