"""The tutorials on movies and on sweeps run as they stand, and what they teach is true.

Each is one test, so that it is followed only once however the tests are shared out.
"""

import re

import numpy as np

from docs.tools.tutorials import follow
from rbc_mpi import theory
from tests.support import agree, same_tension

SPACING = 0.112  # µm


def estimate(text, name):
    """The value and the error on the line of output that starts with this name."""
    return list(map(float, re.search(rf"^{name} +(\S+) ± (\S+)", text, re.MULTILINE).groups()))


def test_movies(tmp_path):
    reader = follow("movies", tmp_path)
    assert reader.found_what_is_shown("movies")

    # The fit by hand holds the truth. Without its exposure it is far off, and says why.
    right, wrong = (text for text in reader.printed if "goodness" in text)
    for name, true in {"kappa": 50, "tension": 120, "viscosity": 0.81}.items():
        assert agree(*estimate(right, name), true)
    value, error = estimate(wrong, "viscosity")
    assert value - 0.81 > 0.1 and error > 2 * estimate(right, "viscosity")[1]
    assert "Check --exposure" in wrong and "warning" not in right

    cells = reader.names["cells"].query("excluded == ''")
    true = cells.condition.map({"control": 120, "drug": 360}).to_numpy()
    assert len(cells) == 6 and cells.kappa_error[0] < estimate(right, "kappa")[1]
    assert agree(cells.tension, cells.tension_error, true)
    assert not agree(cells.tension, cells.tension_error, true[::-1])

    # The populations differ by 240 kT/µm² in their tension, and in nothing else.
    table = reader.names["table"]
    low, high = table["difference_low_95"], table["difference_high_95"]
    assert 0 < low["tension"] < 240 < high["tension"]
    assert list(table.index[(low > 0) | (high < 0)]) == ["tension", "apparent_tension"]


def test_sweep(tmp_path):
    reader = follow("sweep", tmp_path)
    assert reader.found_what_is_shown("sweep")
    runs, table = reader.names["runs"], reader.names["table"]
    intact, stiff = runs["built in"], runs["stiffening"]
    assert same_tension(runs["linear"], intact)
    assert not same_tension(stiff, intact)

    # Both theories below leave out the anchors' thermal motion, so its tension is their allowance.
    thermal = theory.anchor_tension(1, SPACING, frozen=True) / intact.tension
    assert round(thermal, 2) == 0.05

    # The tension follows a link's force, and not its stiffness.
    laws = reader.names["stiffening"], reader.names["linear"]
    force = np.divide(*(law(SPACING) for law in laws))
    stiffness = np.divide(*(law(SPACING + 1e-6) - law(SPACING) for law in laws))
    assert (round(force, 2), round(stiffness, 2)) == (1.33, 2)
    gain = stiff.tension / intact.tension, stiff.tension_error / intact.tension
    assert agree(*gain, force, thermal)
    assert not agree(*gain, stiffness, thermal)

    # The sweep follows the mean field of weak links, and neither that of broken nor of fast ones.
    assert len(table) == 15 and len(list(reader.folder.glob("results/runs/*.h5"))) == 16
    p, weak = table["links.p"].to_numpy(), table["links.weak"].to_numpy()
    simulated = table["relative_tension"], table["relative_tension_error"]
    assert agree(*simulated, table["theory"].to_numpy(), thermal)
    assert not agree(*simulated, theory.slow_limit(p, "hexagonal"), thermal)
    assert not agree(*simulated, theory.fast_limit(p, weak), thermal)

    # Below the threshold only weak links hold a tension, and they keep the fluctuations down.
    below = table[p < 1 / 3]
    assert list(below["relative_tension"] > thermal) == list(below["links.weak"] > 0)
    heights = below.pivot(index="links.p", columns="links.weak", values="relative_rms_height")
    assert (np.diff(heights, axis=1) < 0).all()
