import os

import pytest
from hypothesis import settings

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def hold(tmp_path_factory, monkeypatch):
    """Holds every run that the test starts in another process."""
    from tests.holding.hold import Hold, make_holdable  # numpy must load after the lines above

    hold = Hold(tmp_path_factory.mktemp("hold"))
    make_holdable(monkeypatch)
    monkeypatch.setenv("RBC_MPI_TEST_HOLD", str(hold.path))
    yield hold
    hold.release()


SLOWEST = (
    *("workflow/test_reruns", "workflow/test_stand_ins", "workflow/test_workflow"),
    *("test_extending", "interface/test_study_keys", "interface/test_combinations"),
    *("fitting/test_diagnoses", "workflow/test_looking", "fitting/test_recordings"),
    *("manual/test_tutorials", "ensemble/test_restarts", "imaging/test_pictures"),
)


def pytest_collection_modifyitems(items):
    """Start the slowest files first, so that no core is left with one of them at the end."""
    places = {f"tests/{name}.py": place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))
