"""A sampler that a test steps by itself."""

from rbc_mpi import load_case
from rbc_mpi.ensemble.replicas import Sampler
from rbc_mpi.planning.plan import make_plan


def sampler_of(settings, indices=(0,)):
    case = load_case(settings)
    return Sampler(case, make_plan(case), indices)
