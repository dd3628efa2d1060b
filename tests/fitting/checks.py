"""What the tests of fits share."""

import numpy as np
from scipy import stats

import rbc_mpi
from tests.support import FALSE_ALARM, agree

CAMERA = {"frame_rate": 660, "exposure": "0.8 ms"}  # that of a SyntheticCell
FLAT = {"geometry": "plane", "exposure": 0}  # the convention of most published tables
PLAIN = "--geometry sphere --fix shear_modulus=0 --fix active_force=0"  # as plain() has it


def plain(**options):
    """Options that pin a passive sphere with no skeleton, which is quick to fit."""
    pinned = {"shear_modulus": 0, "active_force": 0} | options.get("fix", {})
    return {"geometry": "sphere"} | options | {"fix": pinned}


def fit_of(movie, **more):
    return rbc_mpi.fit("movie", movie, **CAMERA | {"y_unit": "um"} | more)


def plain_fit_of(movie, **more):
    return fit_of(movie, **plain(**more))


def table(folder, header, *columns, name="synthetic.csv"):
    np.savetxt(folder / name, np.transpose(columns), delimiter=",", header=header, comments="")
    return folder / name


def values(fit, *names):
    return [fit.parameters[name]["value"] for name in names]


def recovers(fit, truth, allowance=0.0):
    errors = [fit.parameters[name]["error"] for name in truth]
    expected = np.array(list(truth.values()))
    return agree(values(fit, *truth), errors, expected, allowance * expected)


def holds(fit, truth):
    """Whether each value is within its errors of the truth, or else its bound holds."""
    printed = {name: value for name, value in truth.items() if fit.parameters[name]["determined"]}
    for name in truth.keys() - printed.keys():
        low, high = fit.parameters[name]["interval_95"]
        if not low <= truth[name] <= (np.inf if high is None else high):
            return False
    return not printed or recovers(fit, printed)


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


def assert_covered(fits, truth):
    """Both intervals hold the truth as often as they claim, with 0.001 false alarms for each.

    As the control, neither may pass for the other.
    """

    def plausible(interval, level):
        ends = np.array([[fit[name][interval] for name in truth] for fit in fits], float)
        expected = list(truth.values())
        hits = np.sum((ends[..., 0] <= expected) & ~(ends[..., 1] < expected), axis=0)
        chances = [stats.binomtest(int(k), len(fits), level).pvalue for k in hits]
        print(interval, dict(zip(truth, hits.tolist(), strict=True)), "of", len(fits))
        return min(chances) > FALSE_ALARM / len(truth)

    assert plausible("interval_68", 0.6827) and plausible("interval_95", 0.95)
    assert not plausible("interval_68", 0.95) and not plausible("interval_95", 0.6827)
