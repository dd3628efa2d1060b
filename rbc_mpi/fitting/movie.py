"""A movie of contours, from a table, a track or images: the spectrum in time of each mode."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..imaging.film import Film, open_film
from ..imaging.formats import holds_images
from ..imaging.settings import OF_THE_IMAGES
from ..imaging.track import Track, holds_a_track, load_track
from ..readers.binary import Given, Source
from ..readers.contours import Contours, read_contours
from ..readers.motion import MIN_POINTS, coefficients_of, points_per_frame
from ..readers.reading import Account
from ..readers.recordings import NOT_ROUND, SEVERAL, frames_in_time
from ..settings.sections import SettingError
from ..theory.parameters import Values
from ..theory.shapes import Waves
from .model import FLAT_FROM, SCAN_STEPS, Columns, Panel
from .periodogram import LEAST_SEEN, Arcs, Periodogram
from .recording import RecordedSpectrum, Recording, screened
from .settings import Options

HIGHEST_MODE = 30  # about where a microscope's resolution ends, on a red cell
WORKED_OUT = 64  # modes, at least. The highest show the noise, and a tracker's local mistakes.
ABOVE_NOISE = 1.5  # a mode is used while its power is this many times the highest modes'
RADII = (0.05, 1000)  # µm; beyond these the unit of length must be wrong
SUDDEN = 12.0  # a step of the mean radius, over its usual ones, that no cell makes
SMALL_JUMP, LARGE_JUMP = 0.005, 0.05  # as shares of the radius
OUT_OF_ROUND = 0.3  # the range of the mean shape's radii, over their mean
PANEL = Panel("movie", "mode $n$", "$S_n$ in the fitted frequencies", "", "µm²")


def read_movie(source: Source, options: Options) -> Recording:
    """The contours' Fourier coefficients. The radius is their mean, unless one is given."""
    path, track = Path(options.table), None
    is_film = isinstance(source, Path) and holds_images(path)
    if isinstance(source, Given):
        track = source.data if isinstance(source.data, Track) else None
    elif is_film:
        from ..imaging.field import track_film  # which loads the compiler

        if options.wants_all:
            raise SettingError("cell", "a fit is of one cell. 'rbc-mpi cells' fits them all")
        film = open_film(path, options)
        with_its_camera(options, film)  # so that a missing setting is named before the long work
        track = track_film(film, options)
    elif holds_a_track(path):
        track = load_track(path)
    if track:
        options = with_its_camera(options, track)
    contours = _contours_of(track, options) if track else read_contours(source, options)
    account, (rate, exposure) = contours.account, options.camera(contours.rate)
    unused = [key for key in OF_THE_IMAGES if getattr(options, key)]
    if unused and not is_film:
        account.warn(f"{', '.join(unused)} is not used, as it holds contours and no images")

    points, asked = points_per_frame(contours.values), int(options.modes[1]) if options.modes else 0
    if points < MIN_POINTS:
        raise account.refusal(f"most of its frames have under {MIN_POINTS} points")
    if 2 * asked >= points:
        raise SettingError("modes", f"{points} points show modes up to {(points - 1) // 2} only")
    count = min(max(WORKED_OUT, round(1.5 * asked) + 1), (points + 1) // 2)
    arcs = Arcs(track.seen, track.transfer[:count]) if track and not track.seen.all() else None
    signal = coefficients_of(arcs.bridged(contours.values) if arcs else contours.values, count)
    signal *= contours.scale / (track.transfer[:count] if track else 1)

    screening = screened(account, np.delete(signal, 1, axis=1))  # mode 1 only moves the cell
    measured = float(signal[screening.good, 0].real.mean())
    radius = options.radius or measured
    if not RADII[0] <= radius <= RADII[1]:
        raise account.refusal(
            f"its mean radius is {radius:.3g} µm. Check --y-unit or --pixel-size; or pass "
            "--radius, if the file holds deviations from the mean"
        )
    _check_the_cell(account, signal, screening.good, radius)
    if abs(measured / contours.scale - 1) < 1e-3 and not options.pixel_size:
        account.warn(
            "its mean radius is just 1. If the radii are relative, give its own as --pixel-size"
        )
    if measured > RADII[0] and abs(measured / radius - 1) > 0.1:
        account.warn(f"its mean radius is {measured:.3g} µm, not {radius:g}")
    edge_width = contours.scale * track.edge_width if track else np.inf
    of_a_contour: dict[str, Any] = {"points": points, "arcs": arcs, "edge_width": edge_width}
    first = contours.first
    return Recording(account, signal, screening, first, rate, exposure, radius, **of_a_contour)


def with_its_camera(options: Options, film: Film | Track) -> Options:
    """The settings, with the exposure and the pixel that the film states where the user has not."""
    if film.playback_rate and not options.frame_rate:
        raise SettingError(
            "frame_rate",
            f"is needed, since {options.table} is a video. It plays at {film.playback_rate:.5g} "
            "frames a second, which need not be the camera's rate. Pass that as --frame-rate",
        )
    if film.times is None and not film.frame_rate:
        options.camera(options.frame_rate)  # which refuses to go on without a rate
    options = options.completed(exposure=film.exposure, pixel_size=film.pixel_size)
    options.require_exposure()
    if not options.pixel_size:
        raise SettingError("pixel_size", f"is needed, since {options.table} does not state it")
    return options


def _contours_of(track: Track, options: Options) -> Contours:
    """A track's radii at every frame of its camera."""
    account = Account(options.table, list(track.read), list(track.warnings))
    for key, unit in [("pixel_size", "µm"), ("exposure", "s")]:
        given, stated = getattr(options, key), getattr(track, key)
        if stated and abs(given / stated - 1) > 0.005:
            account.warn(f"has the {key} {stated:.4g} {unit}, and the fit takes {given:.4g}")
    if track.seen.mean() < LEAST_SEEN:
        raise account.refusal(
            f"only {track.seen.mean():.0%} of the cell's edge is clear throughout, and a fit needs "
            f"{LEAST_SEEN:.0%}. The rest is covered, has no contrast, or is spoilt by lossy "
            "compression. See 'rbc-mpi track --plot', and choose a stretch with --frame-range"
        )
    clock = track.frames, track.times, track.frame_rate, track.playback_rate
    radii, first, rate = frames_in_time(account, np.asarray(track.radii), *clock, options)
    scale = (options.pixel_size or 1) / (track.pixel_size or 1)
    return Contours(radii, scale, first, rate, account)


def _check_the_cell(account: Account, signal: np.ndarray, good: np.ndarray, radius: float) -> None:
    """Refuse coefficients c_n[frame, n] of several cells, and warn if the cell is not round."""
    frames = np.flatnonzero(good)
    low = signal[frames][:, [0, *range(2, min(8, signal.shape[1]))]]
    steps = np.array([np.abs(low[lag:] - low[:-lag]).mean(axis=0) for lag in range(1, 7)]) + 1e-9
    nearer = np.log(steps[0] / steps[1:])  # a cell is more like itself one frame ago than before
    if nearer[:, 0].max() > np.log(3) or nearer[:, 1:].mean(axis=1).max() > np.log(1.25):
        raise account.refusal(f"its frames take turns between different contours. {SEVERAL}")
    jumps = np.abs(np.diff(low[:, 0]))
    if (jump := jumps.max()) > max(SUDDEN * steps[0, 0], SMALL_JUMP * radius):
        before, after = frames[jumps.argmax() :][:2] + 1
        text = (
            f"its mean radius jumps by {jump / radius:.1%} between its frames {before} and "
            f"{after}, as if to another cell or edge. {SEVERAL}"
        )
        if jump > LARGE_JUMP * radius:
            raise account.refusal(text)
        account.warn(text)

    shape = signal[good].mean(axis=0) * (np.arange(signal.shape[1]) > 1)
    radii = radius + np.fft.irfft(shape, 4 * shape.size, norm="forward")
    if np.ptp(radii) > OUT_OF_ROUND * radius:
        account.warn(
            f"its mean shape is {NOT_ROUND}, with radii from {radii.min():.3g} to "
            f"{radii.max():.3g} µm. A mode then mixes long and short waves, so the model does not "
            "hold. Do not trust κ and σ, however good the fit"
        )


class Movie(RecordedSpectrum):
    """The columns of its signal are the modes n = 0, 1, 2, …"""

    SUSPECTED = ("smoothing",)
    FINENESS = 24  # so that the spectrum is straight across a bin, to 0.1%
    BANDS = 3

    @staticmethod
    def modes_to_fit(recording: Recording, whole: Periodogram, options: Options) -> np.ndarray:
        """Those that the user names; else all that the shape can model, down to the noise."""
        if options.modes:
            return np.arange(np.ceil(options.modes[0]), options.modes[1] + 0.001).astype(int)
        power = whole.power @ whole.width
        floor = np.median(power[-max(2, power.size // 5) :])
        low = min(FLAT_FROM, recording.points // 4 - 2)
        high = low + 2
        # Above a quarter of the points, modes from beyond their half fold back. And a sudden fall
        # shows that the tracker has cut the spectrum off.
        while high < min(HIGHEST_MODE, recording.points // 4):
            if power[high + 1] < max(ABOVE_NOISE * floor, power[high] / 5):
                break
            high += 1
        return np.arange(low if options.geometry == "plane" else 2, high + 1)

    def conventional(self, options: Options) -> Self:
        lowest = 0 if options.modes else min(FLAT_FROM, self.modes[-1] - 2)
        return super().conventional(options).narrowed(self.modes[self.modes >= lowest])

    def waves_of(self, modes: np.ndarray) -> Waves:
        return self.shape.contour(modes.astype(float))

    def details(self) -> dict[str, Any]:
        modes, recording = self.modes[[0, -1]].tolist(), self.recording
        own = {"modes": modes, "radius": recording.radius, "points": recording.points}
        return super().details() | own

    def _powers(self, values: Values, of_points: str, of_curve: str) -> list[Columns]:
        """Each mode's power in the fitted frequencies, measured and expected, as two series."""
        spectrum, expected = self.spectrum, self.expected(values)
        measured, mean = spectrum.power @ spectrum.width, expected @ spectrum.width
        error = np.sqrt(expected**2 @ (spectrum.width**2 / spectrum.averages))
        residual = np.log(np.maximum(measured / mean, 1e-100))
        errors = {"y_error": error, "residual": residual, "residual_error": error / mean}
        points = PANEL.points(of_points, self.modes, measured, **errors)
        return [points, PANEL.curve(of_curve, self.modes, mean)]

    def table(self, values: Values) -> list[Columns]:
        return self._powers(values, "data", "fit")

    def _shown(self) -> np.ndarray:
        highest = min(round(1.5 * self.modes[-1]), len(self.whole.power) - 1)
        return np.arange(min(2, self.modes[0]), highest + 1)

    def diagnostics(self, values: Values) -> list[Columns]:
        spectrum = self.spectrum
        deviation = (np.cbrt(self.ratios(values)) - 1) * 3 * np.sqrt(self.averages)  # Gaussian
        residuals = {
            "series": "residuals",
            "mode": np.repeat(self.modes, spectrum.frequency.size),
            "x": np.tile(spectrum.frequency, self.modes.size),
            "y": deviation + 1 / (3 * np.sqrt(self.averages)),
        }
        unused = self.narrowed(self._shown())._powers(values, "unused", "beyond")
        return [*unused, residuals, *super().diagnostics(values)]

    def subranges(self) -> dict[str, np.ndarray]:
        """Which of the data are left if up to half of the modes are cut off at either end."""
        low, high, size = self.modes[0], self.modes[-1], self.modes.size
        cuts = [cut for cut in sorted({size // 6, size // 3, size // 2}) if 0 < cut <= size - 3]
        ranges = [(low, high - cut) for cut in cuts] + [(low + cut, high) for cut in cuts]
        mode = np.repeat(self.modes, self.spectrum.frequency.size)
        return {f"modes {a} to {b}": (mode >= a) & (mode <= b) for a, b in ranges}

    def other_ranges(self) -> Iterator[tuple[str, float, Self]]:
        low, high, shown = self.modes[0], self.modes[-1], self._shown()
        middle = (low + high) // 2
        for end, ends in [("lowest", shown[shown < middle]), ("highest", shown[shown > middle])]:
            places = np.linspace(0, ends.size - 1, min(SCAN_STEPS, ends.size))
            for mode in ends[places.round().astype(int)]:
                first, last = (mode, high) if end == "lowest" else (low, mode)
                yield end, mode, self.narrowed(np.arange(first, last + 1))
