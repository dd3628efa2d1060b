"""Nikon's ND2 files, through the package nd2."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ...errors import InputError
from ..settings import Tracking
from .compression import lossy
from .stack import Stack

MAPPED = 2**24  # nd2 maps the file into memory; reopening it after so many bytes frees them


def read(path: Path, settings: Tracking) -> Stack:
    file: Any
    with nd2.ND2File(path) as file:
        if not {"X", "Y"} <= set(file.sizes):
            raise InputError("holds lines, not images in x and y")
        # One of its "frames" holds all the channels.
        channels = file.sizes.get("C", 1)
        sizes = {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}
        count = math.prod(sizes.values())

        def images(numbers: np.ndarray) -> Iterator[np.ndarray]:
            with nd2.ND2File(path) as file:
                mapped = 0
                for number in numbers:
                    index, channel = divmod(int(number), channels)
                    frame = file.read_frame(index).copy()
                    yield frame[channel] if channels > 1 else frame
                    mapped += frame.nbytes
                    if mapped > MAPPED:
                        file.close()
                        file.open()
                        mapped = 0

        stack = Stack("an ND2 file", sizes | {"C": channels}, images)
        stack.readable = file.attributes.sequenceCount * channels
        stack.pixel = file.voxel_size()[:2]  # which is 1 if it is not calibrated
        if file.attributes.compressionType == "lossy":
            stack.warnings.append(lossy("Nikon's"))
        times, exposures = np.full((2, count), np.nan)
        for event in [] if file.is_legacy else file.events():
            if 0 <= (index := event.get("Index", -1)) < count:
                times[index] = event.get("Time [s]", np.nan)
                exposures[index] = event.get("Exposure Time [ms]", np.nan) / 1000
    stack.times = np.repeat(times, channels)
    if channels == 1:  # or else it is not known whose exposure that is
        stack.exposures = exposures
    return stack
