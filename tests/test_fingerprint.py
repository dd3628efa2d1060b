"""Which edits change the fingerprint of the sampling code."""

import ast
import os
import subprocess
import sys
from functools import cache

import pytest

from rbc_mpi import fingerprint
from rbc_mpi.fingerprint import file_code, sampling_code
from tests.study.running import edited_package
from tests.support import SAMPLERS

pytestmark = pytest.mark.quick

LINKS, MEMBRANE = "samplers/links.py", "theory/membrane.py"
CASE, NET, CHAIN = "model/case.py", "model/network.py", "model/links.py"
CHECK = "        if self.replicas and self.realizations:\n"  # in a validator that only checks
AREA = (
    "        return self.box[0] * self.box[1]\n\n    @property\n    def bond"  # which sampling uses
)
PARSED = cache(fingerprint._statements.__wrapped__)


def fingerprint_in(folder, module="fingerprint", function="sampling_code"):
    script = f"from rbc_mpi.{module} import {function}; print({function}())"
    environment = os.environ | {"PYTHONPATH": folder}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Gives the fingerprint after one edit. Only the edited file is parsed anew."""

    def code(file, old, new, sampler=SAMPLERS[0]):
        source = (fingerprint.PACKAGE / file).read_text()
        assert old in source
        ast.parse(text := source.replace(old, new))
        (copy := tmp_path / f"{len(list(tmp_path.iterdir()))}.py").write_text(text)
        with monkeypatch.context() as patch:
            swap = {fingerprint.PACKAGE / file: copy}
            patch.setattr(fingerprint, "_statements", lambda f, how: PARSED(swap.get(f, f), how))
            patch.setattr(fingerprint, "code_behind", fingerprint._follow_imports)
            return sampling_code(*sampler)

    return code


def before(place, *lines):
    """An edit that puts lines of a method's body in front of a place."""
    return place, "".join(f"        {line}\n" for line in lines) + place


@pytest.mark.parametrize(
    ("file", "old", "new", "counts"),
    [
        (LINKS, "time_intact = 1.0 if", "time_intact = 0.9 if", True),
        (LINKS, "< switching.p", "<= switching.p", True),
        ("kernels/random.py", "import numpy as np", "import numpy as np, math", True),
        ("model/laws.py", "1.15 * bond", "1.2 * bond", True),
        ("planning/resolution.py", "GRID_SHARE = 0.65", "GRID_SHARE = 0.6", True),
        (MEMBRANE, "1 / (4 *", "1 / (5 *", True),  # the mobility, which FSBD uses
        (MEMBRANE, "np.divide(area, power)", "np.divide(2 * area, power)", False),
        (LINKS, "Two-state links", "Links of two states", False),
        (LINKS, "Give each link", "Hand each link", False),
        (LINKS, "time_intact = 1.0 if", "# a remark\n\n        time_intact = (1.0) if", False),
        ("observables/averaging.py", "CONTROL = 5", "CONTROL = 6", False),
        ("observables/spectrum.py", "imaginary) * 0.25", "imaginary) * 0.5", True),
        ("observables/spectrum.py", "DISAGREEMENT = 4.5", "DISAGREEMENT = 5", False),
        ("model/rate_laws.py", "radius=length", "radius=2 * length", True),
        ("study/tension.py", "121", "61", False),
        ("version.py", 'FIRST_RELEASE = "', 'FIRST_RELEASE = "1', False),
        # Defaults, units, conversions, constants and branches
        (CASE, "= 4.8", "= 4.9", True),
        (CASE, 'Unit("kT")]', 'Unit("J")]', True),
        (CASE, "seed: Annotated[int,", "seed: Annotated[float,", True),
        (CASE, "Field(default_factory=Links)", "Field(default=Links(p=0.5))", True),
        (CASE, "    return temperature", "    return round(temperature)", True),
        (CASE, "sort_keys=True", "sort_keys=False", True),  # which makes the seed
        (CASE, '"rms_error", "min_steps"', '"min_steps"', True),
        (CASE, "self.network.diffusion > 0", "self.network.diffusion > 1", True),
        (NET, '"rows": LATTICES[name].rows', '"rows": 2 * LATTICES[name].rows', True),
        (NET, 'data.get("custom") is None', 'data.get("custom") is not None', True),
        (NET, "self.anchors / 4)", "self.anchors / 2)", True),
        (CHAIN, "NODES = 513", "NODES = 257", True),
        (CHAIN, "str(name).strip().lower()", "str(name).strip()", True),
        ("model/record.py", "2 * self.lags", "3 * self.lags", True),
        ("kernels/compile.py", '"error_model": "numpy"', '"fastmath": True', True),
        ("ensemble/stopping.py", "GROWTH = 1.125", "GROWTH = 1.5", True),
        ("observables/own.py", "MEASUREMENTS = 50", "MEASUREMENTS = 60", True),
        # Statements that look like checks, and do more
        (CASE, *before(CHECK, "object.__setattr__(self, 'seed', 2)"), True),
        (CASE, *before(CHECK, "self.__dict__['seed'] = 2"), True),
        (CASE, *before(CHECK, "self = self.model_copy(update={'seed': 2})"), True),
        (CASE, *before(CHECK, "if self.seed: return self.model_copy(update={'seed': 2})"), True),
        (CASE, *before(CHECK, "if GOALS.pop(): raise ValueError"), True),
        (CASE, *before(CHECK, "GOALS.clear()", "if GOALS: return self", "raise ValueError"), True),
        (NET, *before(AREA, "if self.rows > 99: return 1.0"), True),
        (NET, *before(AREA, "if self.rows: raise StopIteration"), True),
        (NET, *before(AREA, "if (self := self.custom): raise ValueError"), True),
        (NET, *before(AREA, "print(LATTICES.popitem())"), True),
        (NET, *before(AREA, "sites = self.custom.graph.sites", "sites *= 2"), True),
        (NET, *before(AREA, "np.abs(self.custom.graph.sites, out=self.custom.graph.sites)"), True),
        (NET, *before(AREA, "global MAX_FLIPPED", "MAX_FLIPPED = 1"), True),
        (LINKS, *before("        time_intact = 1.0 if", "assert state.steps[0] >= 0"), True),
        # What a module does as it is imported
        (CHAIN, "\nNEEDS =", "\nnp.seterr(all='raise')\nNEEDS =", True),
        (CHAIN, "\nNEEDS =", "\nnp.pi = 3\nNEEDS =", True),
        (CHAIN, "\nNEEDS =", "\nfrom math import *\nNEEDS =", True),
        (CHAIN, "\ndef force_law", "\n@register\ndef force_law", True),
        # Messages, checks, limits, annotations, and what sampling never reaches
        (CASE, "is larger than max_steps", "exceeds max_steps", False),
        (CASE, "is for fmc; fsbd takes", "belongs to fmc; fsbd takes", False),
        (CASE, "no membrane's temperature", "too hot or too cold", False),
        (CASE, "150 <= temperature", "100 <= temperature", False),
        (CASE, "< 1.2 * longest", "< 1.3 * longest", False),
        (CASE, *before(CHECK, "if self.seed == 13: raise SettingError('seed', 'no')"), False),
        (CASE, "Field(ge=1e-3, le=1e6)", "Field(gt=0)", False),
        (CASE, "k: Any) -> Any", "k: float) -> float", False),
        (CASE, "_has_a_steady_state", "_settles", False),
        (NET, "and is no lattice", "so it has no lattice", False),
        (NET, "not used, since", "ignored, since", False),
        (NET, "not JSON", "no JSON", False),
        (NET, *before(AREA, "text = f'{self.rows} rows'", "if self.rows: print(text)"), False),
        (NET, '" and ".join', '" or ".join', False),
        (CHAIN, "MOST_REACH = 20.0", "MOST_REACH = 30.0", False),
        (CHAIN, "1e-6, 1e6):.3g", "1e-6, 1e6):.4g", False),  # its table is part of the case
        (LINKS, "state: State", "state: 'State'", False),
        ("planning/plan.py", "the sheet buckles", "it buckles", False),
        ("ensemble/sampler.py", "went non-finite within", "blew up within", False),
    ],
    ids=lambda value: str(value).strip()[:24],
)
def test_an_edit_counts_only_if_it_can_change_the_samples(edited, file, old, new, counts):
    assert (edited(file, old, new) != sampling_code()) == counts


@pytest.mark.parametrize("handler", ["except ValueError: pass", "except Exception: print(1)"])
def test_a_check_counts_once_sampling_goes_on_after_a_refusal(edited, handler):
    def with_limit(rows):
        lines = ["try:", f"    if self.rows > {rows}: raise ValueError", "    return 1.0", handler]
        return edited(NET, *before(AREA, *lines))

    assert with_limit(8) != with_limit(9)


@pytest.mark.parametrize(
    ("module", "users"),
    [("fsbd", [0, 1, 2, 3]), ("fmc", [1, 3]), ("fsbd_paper", [2]), ("fmc_paper", [3])],
)
def test_a_sampler_counts_only_for_the_runs_that_use_it(edited, module, users):
    """The flat warm-up, which the driver always has, imports from the module fsbd."""
    edit = f"samplers/{module}.py", "range(count)", "range(count - 1)"
    changed = [one for one in SAMPLERS if edited(*edit, one) != sampling_code(*one)]
    assert changed == [SAMPLERS[index] for index in users]


def test_machine_code_follows_every_sampler(tmp_path):
    folder = edited_package(tmp_path, "samplers/fmc_paper.py", "range(count)", "range(count - 1)")
    assert fingerprint_in(folder, function="compiled_code") != fingerprint.compiled_code()


def test_a_users_summary_is_left_out_unless_the_rest_of_the_file_uses_it():
    def code(text, factor):
        source = f"def summary(mean):\n    return {factor}\ndef measure(now):\n    return {text}"
        return file_code(source.encode(), ("summary",))

    assert code("now", 1) == code("now  # a remark", 2) != code("2 * now", 1)
    assert code("summary(now)", 1) != code("summary(now)", 2)


def test_no_observables_estimator_counts(tmp_path):
    edited_package(tmp_path, "notebooks.py", "text-align: left", "text-align: center")
    for file in tmp_path.glob("rbc_mpi/observables/[!_]*.py"):
        if file.stem not in ("parts", "flat_net"):  # the samplers use these whole
            file.write_text(f"{file.read_text()}\n\ndef estimate_anew(sums):\n    return sums\n")
    assert fingerprint_in(tmp_path) == sampling_code()


def test_a_users_own_module_counts_once_it_is_imported(tmp_path):
    folder, found = (
        edited_package(tmp_path, LINKS, "from .state", "from .. import mine\nfrom .state"),
        set(),
    )
    for rate in (1, 2):
        (tmp_path / "rbc_mpi/mine.py").write_text(f"RATE = {rate}")
        found |= {fingerprint_in(folder), fingerprint_in(folder, "kernels.compile", "cache_folder")}
    assert len(found) == 4  # nor is the old machine code used, which has the old constant in it
