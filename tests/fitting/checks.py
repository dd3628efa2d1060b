"""What the tests of fits share."""

import numpy as np
from scipy import stats

import rbc_mpi
from tests.support import FALSE_ALARM, agree

CAMERA = {"frame_rate": 660, "exposure": "0.8 ms"}  # that of a SyntheticCell


def fit_of(movie, **more):
    return rbc_mpi.fit("movie", movie, **CAMERA | {"y_unit": "um"} | more)


def table(folder, header, *columns, name="synthetic.csv"):
    np.savetxt(folder / name, np.transpose(columns), delimiter=",", header=header, comments="")
    return folder / name


def values(fit, *names):
    return [fit.parameters[name]["value"] for name in names]


def recovers(fit, truth, allowance=0.0):
    errors = [fit.parameters[name]["error"] for name in truth]
    expected = np.array(list(truth.values()))
    return agree(values(fit, *truth), errors, expected, allowance * expected)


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
