"""Copy the workflow into a user's folder."""

import shutil
from pathlib import Path

from ..errors import InputError
from ..fingerprint import PACKAGE

PARTS = ("Snakefile", "config", "envs", "profiles", "workflow")


def template_folder() -> Path:
    """The wheel carries a copy of the workflow; a checkout has it beside the package."""
    return PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parent


def write_workflow(folder: Path) -> None:
    """Write the workflow into ``folder``. If any file there differs from ours, write nothing."""
    source = template_folder()
    paths = (path for part in PARTS for path in [source / part, *(source / part).rglob("*")])
    files = {folder / path.relative_to(source): path for path in paths if path.is_file()}
    try:
        for target, path in files.items():
            if target.exists() and target.read_bytes() != path.read_bytes():
                raise InputError(f"{target}: is already there and differs. Nothing was written")
        for target, path in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                shutil.copyfile(path, target)  # not its permissions: the install may be read-only
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
