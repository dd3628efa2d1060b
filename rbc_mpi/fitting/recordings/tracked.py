"""A movie that our own tracker has made, or that it has yet to make from images."""

from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

import numpy as np

from ...config.reader import Document
from ...config.schema import SettingError, validate
from ...imaging.film import Film, holds_images, open_film
from ...imaging.track import Track, holds_a_track, load_track
from ..inference.model import Model
from ..inference.parameters import Values
from ..options import Options
from ..readers.arrays import Array, Contents
from ..readers.measurement import Measurement
from ..readers.sources import Given, Source
from .clocks import on_every_frame
from .contours import Contours
from .model import require_instrument


def may_state_its_camera(path: Path) -> bool:
    """Whether a movie's file may hold its own frame rate and exposure."""
    return holds_images(path) or holds_a_track(path)


def is_film(source: Source | Measurement) -> TypeGuard[Path]:
    """Whether a source is images, which have yet to be tracked."""
    return isinstance(source, Path) and holds_images(source)


def _with_its_camera(options: Options, film: Film | Track) -> Options:
    """The settings, with what the film states where the user has not. All must then be known."""
    stated = {key: getattr(film, key) for key in ("frame_rate", "exposure", "pixel_size")}
    options = validate(type(options), Document(stated | options.model_dump(exclude_defaults=True)))
    require_instrument(options)
    if not options.pixel_size:
        raise SettingError("pixel_size", f"is needed, since {options.table} does not state it")
    return options


def track_of(source: Source | Measurement, options: Options) -> Track | None:
    """The track that a source is, holds or gives. None if it has another program's contours."""
    if isinstance(source, Given) and isinstance(source.data, Track):
        return source.data
    if is_film(source):
        from ...imaging.tracker import track_film  # which loads the compiler

        _with_its_camera(options, film := open_film(source, options))  # before the long work
        return track_film(film, options)
    return load_track(source) if isinstance(source, Path) and holds_a_track(source) else None


def tracked_contours(track: Track, options: Options) -> tuple[Contents, Contours, Options]:
    """A track's account and its radii at every frame; and the settings with the film's camera."""
    options = _with_its_camera(options, track)
    contents = Contents(options.table, [], list(track.read), list(track.warnings))
    for key, unit in [("pixel_size", "µm"), ("frame_rate", "Hz"), ("exposure", "s")]:
        given, stated = getattr(options, key), getattr(track, key)
        if stated and abs(given / stated - 1) > 0.005:
            contents.warn(f"has the {key} {stated:.4g} {unit}, and the fit takes {given:.4g}")
    clocks = [Array.of("frames", track.frames)]
    if track.times is not None:  # which may be those of a video's playback
        pace = (track.frame_rate or 1) / (options.frame_rate or 1)
        clocks.append(Array.of("time (s)", pace * track.times))
    radii, first = on_every_frame(contents, np.asarray(track.radii), clocks, options)
    scale = (options.pixel_size or 1) / (track.pixel_size or 1)
    return contents, Contours(radii, scale, first), options


def within_the_edge(model: Model, track: Track, scale: float) -> Model:
    """The model with a warning for a blur that the images rule out. ``scale`` is its unit in µm."""

    def cautions(values: Values) -> list[str]:
        blur, width = values["blur"], scale * track.edge_width
        too_wide = (
            f"the blur of {blur:.2g} µm is wider than the edge in the images, {width:.2g} µm. So "
            "it stands for something that the model lacks, or is not determined. Do not trust κ"
        )
        return model.cautions(values) + [too_wide] * (blur > width)

    return replace(model, cautions=cautions)
