"""A sampler that a test steps by itself, and kernels that it calls by itself."""

import numba

from rbc_mpi import load_case
from rbc_mpi.ensemble.replicas import Sampler
from rbc_mpi.kernels.packing import pack, type_of
from rbc_mpi.planning.plan import make_plan


def sampler_of(settings, indices=(0,)):
    case = load_case(settings)
    return Sampler(case, make_plan(case), indices)


def compiled(function):
    """Compile a function that may call kernels, and hand it its arguments packed."""
    dispatcher = numba.njit(function)

    def call(*arguments):
        packed = pack(arguments)
        return dispatcher.compile(tuple(map(type_of, packed)))(*packed)

    return call
