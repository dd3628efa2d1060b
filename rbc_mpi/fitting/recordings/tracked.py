"""A movie that our own tracker has made, or that it has yet to make from images."""

from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

import numpy as np

from ...imaging.film import Film, holds_images, open_film
from ...imaging.track import Track, holds_a_track, load_track
from ...readers.arrays import Contents
from ...readers.clock import ClockError, read_clock
from ...readers.clocks import COARSE, InTime, at_frames, ignores_times, warn_of_another_rate
from ...readers.contours import Contours
from ...readers.measurement import Measurement
from ...readers.sources import Given, Source
from ...settings.reader import Document
from ...settings.schema import SettingError, validate
from ..inference.model import Model
from ..inference.parameters import Values
from ..options import Options
from .arcs import LEAST_SEEN
from .model import at_its_rate, require_exposure

MOST_COPIES = 20  # of each frame, in a film that is faster than its camera


def may_state_its_camera(path: Path) -> bool:
    """Whether a movie's file may hold its own frame rate and exposure."""
    return holds_images(path) or holds_a_track(path)


def is_film(source: Source | Measurement) -> TypeGuard[Path]:
    """Whether a source is images, which have yet to be tracked."""
    return isinstance(source, Path) and holds_images(source)


def _with_its_camera(options: Options, film: Film | Track) -> Options:
    """The settings, with the exposure and the pixel that the film states where the user has not."""
    if film.playback_rate and not options.frame_rate:
        raise SettingError(
            "frame_rate",
            f"is needed, since {options.table} is a video. It plays at {film.playback_rate:.5g} "
            "frames a second, which need not be the camera's rate. Pass that as --frame-rate",
        )
    # Copies may lower the file's rate yet, so only what no rate could mend is refused here.
    rate = options.frame_rate or film.frame_rate
    if (film.times is None and not rate) or (options.exposure or 0) * (rate or 0) > MOST_COPIES:
        at_its_rate(options, rate)
    stated = {key: getattr(film, key) for key in ("exposure", "pixel_size")}
    options = validate(type(options), Document(stated | options.model_dump(exclude_defaults=True)))
    require_exposure(options)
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


def _in_time(contents: Contents, track: Track, options: Options) -> InTime:
    """A track's radii at the camera's frames."""
    radii, rate = np.asarray(track.radii), options.frame_rate
    if ignores_times(options):
        contents.inferred.append("the frames as consecutive")
        return InTime(radii, int(track.frames[0]), rate or track.frame_rate)
    if track.times is None:
        if rate and track.frame_rate:
            warn_of_another_rate(contents, "its interval", track.frame_rate, rate)
        return at_frames(contents, radii, track.frames, "frame numbers", rate or track.frame_rate)
    stated = track.playback_rate or rate
    try:
        clock = read_clock(track.times, stated, track.frames)
    except ClockError as error:
        raise contents.refusal(f"its times {error}. Pass --x none if no frame is missing") from None
    if clock.coarse:
        contents.warn(f"its times {COARSE}")
    if rate and not track.playback_rate:
        warn_of_another_rate(contents, "its clock", clock.rate, rate)
    frames = track.frames[0] + clock.frames
    return at_frames(contents, radii, frames, "times", rate or clock.rate)


def tracked_contours(track: Track, options: Options) -> tuple[Contents, Contours, Options]:
    """A track's account and its radii at every frame; and the settings with the film's camera."""
    options = _with_its_camera(options, track)
    contents = Contents(options.table, [], list(track.read), list(track.warnings))
    for key, unit in [("pixel_size", "µm"), ("exposure", "s")]:
        given, stated = getattr(options, key), getattr(track, key)
        if stated and abs(given / stated - 1) > 0.005:
            contents.warn(f"has the {key} {stated:.4g} {unit}, and the fit takes {given:.4g}")
    if track.seen.mean() < LEAST_SEEN:
        raise contents.refusal(
            f"only {track.seen.mean():.0%} of the cell's edge is clear throughout, and a fit needs "
            f"{LEAST_SEEN:.0%}. The rest is covered, has no contrast, or is spoilt by lossy "
            "compression. See 'rbc-mpi track --plot', and choose a stretch with --frame-range"
        )
    radii, first, rate = _in_time(contents, track, options)
    scale = (options.pixel_size or 1) / (track.pixel_size or 1)
    return contents, Contours(radii, scale, first, rate), options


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
