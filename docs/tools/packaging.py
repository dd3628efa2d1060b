"""Hatch's build hook, which puts the manual's site into every wheel and editable install."""

import subprocess
import sys
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ManualHook(BuildHookInterface):
    """Builds the site before the package's files are gathered."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Build it. A broken link in a user's edited page must not stop an install."""
        script = "from docs.tools.site import build; build()"
        subprocess.run([sys.executable, "-B", "-c", script], cwd=self.root, check=True)
