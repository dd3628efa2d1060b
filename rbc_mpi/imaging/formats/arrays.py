"""Arrays [frame, y, x], and files that hold arrays: npy, pictures, Nikon's ND2 and Leica's LIF."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .stack import BLANK, Index, Note, Stack, by_number, choose, lossy, numbered, on_a_grid, reason

MAPPED = 2**24  # bytes of a file that is mapped into memory, after which reopening it frees them


def _frames_in(shape: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    """The number of frames, and the shape of one."""
    if len(shape) == 2:
        return 1, shape
    if len(shape) == 3 or (len(shape) == 4 and shape[3] <= 4):
        return shape[0], shape[1:]
    raise InputError(f"images have the axes [frame, y, x], but its shape is {shape}")


def read_array(images: Any, series: str | None) -> Stack:
    """What has a shape, such as a dataset of HDF5, may be larger than the memory."""
    try:
        array = images if hasattr(images, "shape") else np.asarray(images)
    except ValueError:
        raise InputError("its frames differ in size") from None
    places = on_a_grid({"T": _frames_in(array.shape)[0]}, series)
    if len(array.shape) == 2:
        array = np.asarray(array)[None]
    return Stack("an array", places, lambda numbers: (np.asarray(array[n]) for n in numbers))


def read_npy(path: Path, series: str | None) -> Stack:
    """A map of the file would keep every frame in memory, and fail if the file is cut short."""
    npy = np.lib.format
    with path.open("rb") as file:
        is_old = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, is_fortran, dtype = header(file)
        start = file.tell()
    if dtype.hasobject:
        raise InputError("holds Python objects, not brightness")
    if is_fortran:  # each frame is spread over the whole file
        return read_array(np.load(path, mmap_mode="r"), series)
    count, frame_shape = _frames_in(shape)
    size = math.prod(frame_shape) * dtype.itemsize

    def images(numbers: Sequence[int]) -> Iterator[np.ndarray]:
        with path.open("rb") as file:
            for number in numbers:
                file.seek(start + number * size)
                yield np.frombuffer(bytearray(file.read(size)), dtype).reshape(frame_shape)

    whole = min(count, (path.stat().st_size - start) // max(size, 1))
    places = on_a_grid({"T": count}, series)
    return Stack("an array", places, images, by_number([BLANK] * whole))


def read_pictures(kind: str, files: dict[Index, Path]) -> Stack:
    """PNG, BMP or JPEG files of one frame each."""
    import imagecodecs
    from PIL import Image

    def image(file: Path) -> np.ndarray:
        try:
            with Image.open(file) as picture:
                if getattr(picture, "n_frames", 1) > 1:
                    raise InputError(f"{file.name} is an animation. Save it as a TIFF stack")
                if picture.format == "PNG":  # Pillow would cut deep colours to 8 bits
                    return imagecodecs.png_decode(file.read_bytes())
                return np.array(picture.convert("RGB") if picture.mode == "P" else picture)
        except (OSError, SyntaxError, imagecodecs.PngError) as error:  # Pillow raises the first two
            raise ValueError(f"{file.name}: {reason(error)}") from None

    stack = Stack(kind, files, lambda some: map(image, some))
    if next(iter(files.values())).suffix.lower() in (".jpg", ".jpeg"):
        stack.warnings.append(lossy("JPEG"))
    return stack


def read_nd2(path: Path, series: str | None) -> Stack:
    """One of nd2's frames holds all the channels."""
    import nd2

    def images(numbers: Sequence[int]) -> Iterator[np.ndarray]:
        with nd2.ND2File(path) as file:
            mapped = 0
            for number in numbers:
                index, channel = divmod(number, channels)
                frame = file.read_frame(index).copy()
                yield frame[channel] if channels > 1 else frame
                mapped += frame.nbytes
                if mapped > MAPPED:
                    file.close()
                    file.open()
                    mapped = 0

    file: Any
    with nd2.ND2File(path) as file:
        if not {"X", "Y"} <= set(file.sizes):
            raise InputError("holds lines, not images in x and y")
        channels = file.sizes.get("C", 1)
        sizes = {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}
        events = {} if file.is_legacy else {event.get("Index"): event for event in file.events()}
        notes = []
        for index in range(file.attributes.sequenceCount):
            event = events.get(index, {})
            # With several channels, it is not known whose exposure that is.
            exposure = event.get("Exposure Time [ms]", math.nan) if channels == 1 else math.nan
            notes += [Note(event.get("Time [s]", math.nan), exposure / 1000)] * channels
        places = on_a_grid(sizes | {"C": channels}, series)
        stack = Stack("an ND2 file", places, images, by_number(notes))
        stack.pixel = file.voxel_size()[:2]  # which is 1 if it is not calibrated
        if file.attributes.compressionType == "lossy":
            stack.warnings.append(lossy("Nikon's"))
    return stack


def read_lif(path: Path, series: str | None) -> Stack:
    """Each tile of an image, along its axis M, counts as a series."""
    import liffile

    def images(numbers: Sequence[int]) -> Iterator[np.ndarray]:
        with liffile.LifFile(path) as file:
            image: Any = file.images[which]
            for number in numbers:
                index = np.unravel_index(number, tuple(outer.values()))
                yield image.frame(**dict(zip(outer, map(int, index), strict=True)))

    with liffile.LifFile(path) as file:
        tiles = [image.sizes.get("M", 1) for image in file.images]
        choices = [(which, tile) for which, count in enumerate(tiles) for tile in range(count)]
        if not choices:
            raise InputError("holds no frames")
        names = numbered([file.images[which].name for which, _ in choices])
        which, tile = choose("series", series, choices, "series", names)
        image: Any = file.images[which]
        if image.is_flim or not {"X", "Y"} <= set(image.sizes):
            raise InputError(f"its series {image.name} does not hold images in x and y")
        outer = {axis: size for axis, size in image.sizes.items() if axis not in "YXS"}
        sizes = {"P" if axis == "M" else axis: size for axis, size in outer.items()}
        count, stamps = math.prod(outer.values()), _lif_stamps(image)
        notes = [Note(stamp) for stamp in stamps] if len(stamps) == count else [BLANK] * count
        stored = path.stat().st_size - image.memory_block.offset
        if stored < image.memory_block.size:  # a time point counts only if all of it is there
            times = outer["T"] if next(iter(outer), "") == "T" else 1
            notes = notes[: max(stored, 0) * times // image.memory_block.size * (count // times)]
        places = on_a_grid(sizes, str(tile + 1))
        stack = Stack(f"the LIF series {image.name}", places, images, by_number(notes))
        steps = {axis: abs(at[1] - at[0]) for axis, at in image.coords.items() if len(at) > 1}
        width, height, stack.interval = (float(steps.get(axis, 0)) for axis in "XYT")
        stack.pixel = 1e6 * width, 1e6 * height
    return stack


def _lif_stamps(image: Any) -> list[float]:
    """Each image's time in s. The file counts in 100 ns, which liffile would round to 1 ms."""
    listed = image.xml_element.find("./Data/Image/TimeStampList")
    if listed is None:
        return []
    ticks = [(int(one.get("HighInteger")) << 32) + int(one.get("LowInteger")) for one in listed]
    ticks = ticks or [int(word, 16) for word in (listed.text or "").split()]
    return [(tick - ticks[0]) * 1e-7 for tick in ticks]
