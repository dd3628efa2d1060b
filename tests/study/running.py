"""OLD: import these from tests.workflow.running."""

from tests.workflow.running import *  # noqa: F403
