"""Synthetic recordings as trackers and spreadsheets spoil them: each is read right, or refused."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, ndimage

import rbc_mpi
from rbc_mpi import InputError
from rbc_mpi.synthetic.cell import SyntheticCell
from tests.fitting.checks import PLAIN, warns
from tests.interface.using import command
from tests.readers.movies import (
    CAMERA,
    CELL,
    DEGREES,
    FRAMES,
    GAPPY,
    KEPT,
    MOVIE,
    fit_of,
    hdf5,
    long,
    points,
    read,
    same,
    wide,
    workbook,
)

pytestmark = pytest.mark.quick

RNG = np.random.default_rng(1)
OTHER = 1.1 * CELL.movie(400, 64, seed=4)[0]
SECONDS, JITTER = FRAMES / 660, RNG.standard_normal(400) / 660
NOON = pd.Timestamp("2026-01-01 12:59:59.8")
DATES = NOON + pd.to_timedelta(SECONDS, "s")
# What trackers put beside the radii. The last three have the radii's own size.
EXTRAS = {
    "frame": FRAMES + 1.0,
    "area (um2)": np.pi * MOVIE.mean(axis=1) ** 2,
    "centre x": 30 + np.cumsum(RNG.normal(0, 0.01, 400)),
    "centre y": RNG.normal(0, 0.05, 400),
    "score": RNG.uniform(0.8, 1, 400),
    "temperature": np.full(400, 37.0),
    "mean radius": MOVIE.mean(axis=1),
    "focus": 4 + np.cumsum(RNG.normal(0, 0.004, 400)),
    "width": RNG.normal(4, MOVIE.std(axis=0).mean(), 400),
}
TIMES = {
    "exact": SECONDS,
    "jittered": SECONDS + 0.12 * JITTER,
    "each interval jittered": SECONDS + 0.07 * np.cumsum(JITTER),
    "whole milliseconds": np.round(1000 * SECONDS),
    "seconds to three places": SECONDS.round(3),
    "a clock that is 1% slow": 0.99 * SECONDS,
    "Unix seconds": 1.79e9 + SECONDS,
    "Unix nanoseconds": DATES.as_unit("ns").astype("int64"),
    "MATLAB's days": 740_000.5 + SECONDS / 86400,
    "dates": DATES,
    "durations": DATES - NOON,
    "dates as text": DATES.strftime("%d/%m/%Y %H:%M:%S.%f"),
    "dates in a name": DATES.strftime("%Y%m%d_%H-%M-%S.%f"),
    "text with its unit": np.array([f"{1000 * time:.3f} ms" for time in SECONDS]),
    "times of day past the hour": DATES.strftime("%I:%M:%S.%f %p"),
}


def saved(folder, table, **form):
    table.to_csv(folder / "movie.csv", index=False, **form)
    return folder / "movie.csv"


@pytest.fixture(scope="module")
def clean():
    return fit_of(MOVIE).parameters


@pytest.mark.parametrize("name", EXTRAS)
@pytest.mark.parametrize("place", [0, 64])
def test_a_column_that_is_no_radius_is_left_out_and_named(name, place):
    found, said = read(np.insert(MOVIE, place, EXTRAS[name], axis=1))
    assert same(found, MOVIE) and f"column {place + 1}" in said


def test_a_quoted_name_with_a_space_does_not_shift_the_header(tmp_path):
    table = wide()
    table.insert(0, "centre y", EXTRAS["centre y"])
    found, said = read(saved(tmp_path, table, sep=" "))
    assert same(found, MOVIE) and "'centre y'" in said


def test_a_counter_and_an_area_on_the_command_line(tmp_path, clean):
    np.save(tmp_path / "counter.npy", np.column_stack([FRAMES, MOVIE]))
    saved(tmp_path, wide().assign(**{"area (um2)": EXTRAS["area (um2)"]}))
    flags = "--frame-rate 660 --exposure 0.8ms --y-unit um"
    for name, words in [
        ("counter.npy", "frame numbers from column 1"),
        ("movie.csv", "'area (um2)'"),
    ]:
        done = command(f"fit movie {tmp_path / name} {flags} {PLAIN}")
        assert words in done.output and "400 frames of 64 radii" in done.stdout
        done = command(f"fit movie {tmp_path / name} {flags} {PLAIN} --json")
        assert json.loads(done.stdout)["parameters"] == clean


def test_a_strange_column_among_the_radii_is_refused_unless_they_are_named():
    spoilt = np.insert(MOVIE, 20, EXTRAS["width"], axis=1)
    with pytest.raises(InputError, match=r"column 21 does not move with its neighbours.*--y"):
        read(spoilt)
    found, said = read(spoilt, y="1-65")
    assert same(found, spoilt) and "can bias κ" in said
    assert same(read(np.column_stack([OTHER, MOVIE]), y="65-128")[0], MOVIE)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            long().query("`angle (deg)` < 180"),
            "not closed: the angles in 'angle .deg.' run from 0 to 174",
        ),
        (MOVIE[:, :32], "not closed"),
        (wide(MOVIE[:, :58]), "not closed.* after 'r57'"),
        (np.delete(MOVIE, np.s_[20:30], axis=1), "not closed|does not move with"),
        (np.where(DEGREES < 300, MOVIE, np.nan), "not closed"),
        (np.where(np.abs(DEGREES - 100) > 30, MOVIE, -1), "not closed"),
        (points(MOVIE[:, :48]), "not closed"),
        ({"r": MOVIE[:, :32], "theta": np.radians(DEGREES[:32])}, "not closed"),
        (points().reshape(400, -1), "take turns, as x and y"),
        (np.hstack([MOVIE, OTHER]), "does not move with|not closed"),
        (np.vstack([MOVIE, OTHER]), "mean radius jumps by .* between its frames"),
        (np.stack([MOVIE, OTHER], axis=1).reshape(-1, 64), "take turns between different"),
        (np.stack([MOVIE, OTHER]), "do not lie on one outline|not closed"),
        (np.hstack([points(), points(OTHER)]), "do not lie on one outline"),
        (pd.concat([long(), long(OTHER)]), "same angle or point twice"),
        (pd.concat([wide(frame=FRAMES), wide(OTHER, frame=FRAMES)]), "has frame 0 twice"),
        (pd.concat([wide(time=SECONDS), wide(OTHER, time=SECONDS)]), "repeat themselves"),
        (
            wide().join(wide(OTHER).add_prefix("other ")).add_prefix("cell "),
            "could each be the radii",
        ),
        (
            [frame[: 62 + i % 3] for i, frame in enumerate(MOVIE)],
            "different numbers of radii|not closed",
        ),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_is_not_one_closed_contour_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        fit_of(source)


@pytest.mark.parametrize("labels", [(1, 2), ("left", "right")])
def test_one_of_several_cells_is_chosen(tmp_path, clean, labels):
    for first, second in [(long(), long(OTHER)), (wide(frame=FRAMES), wide(OTHER, frame=FRAMES))]:
        both = pd.concat([first.assign(cell=labels[0]), second.assign(cell=labels[1])])
        path = saved(tmp_path, both.sort_values("frame", kind="stable"))
        with pytest.raises(InputError, match=f"the cells {labels[0]} and {labels[1]}.*--cell"):
            fit_of(path)
        with pytest.raises(InputError, match="has no cell '3'"):
            fit_of(path, cell=3)
        assert same(read(path, cell=labels[1])[0], OTHER)
    assert fit_of(path, cell=labels[0]).parameters == clean
    assert "--cell 2 is not used" in read(MOVIE, cell=2)[1]


@pytest.mark.parametrize("name", TIMES)
def test_times_show_the_lost_frames_however_they_are_stored(tmp_path, name):
    times = np.asarray(TIMES[name])[KEPT]
    renumbered = wide(MOVIE[KEPT], frame=np.arange(KEPT.sum()), time=times)
    np.savez(
        tmp_path / "movie.npz",
        radii=MOVIE[KEPT],
        timestamps=times.astype(str) if times.dtype.hasobject else times,
    )
    for source in (renumbered, saved(tmp_path, renumbered), tmp_path / "movie.npz"):
        found, said = read(source)
        assert same(found, GAPPY) and f"{np.sum(~KEPT)} frames are missing" in said
    assert same(read({"z": MOVIE[KEPT, 0], "t": times}, "trace")[0], GAPPY[:, 0])
    assert same(read(wide(Zeit=np.asarray(TIMES[name])))[0], MOVIE)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time (s)": np.sort(RNG.uniform(0, 0.85, KEPT.sum()))}, "fit no regular grid"),
        ({"time (s)": (SECONDS + 0.5 * JITTER)[KEPT]}, "fit no regular grid"),
        ({"time (s)": SECONDS[KEPT].round(2)}, "too coarse to show which frames are lost"),
        ({"frame": FRAMES[KEPT], "time": SECONDS[: KEPT.sum()]}, "shows lost frames that.*--x"),
    ],
)
def test_times_that_do_not_fit_are_refused_with_the_cause(columns, message):
    with pytest.raises(InputError, match=message):
        read(wide(MOVIE[KEPT], **columns))
    assert same(read(wide(MOVIE[KEPT], **columns), x="none")[0], MOVIE[KEPT])


@pytest.mark.parametrize("slower", [1.3, 2, 26.4])
def test_a_stated_rate_settles_the_rate_and_the_times_still_show_the_lost_frames(slower):
    found, said = read(wide(MOVIE[KEPT], **{"time (s)": slower * SECONDS[KEPT]}))
    assert same(found, GAPPY)
    assert f"gives {660 / slower:.4g} frames a second, and the fit takes 660" in said


def test_times_with_a_unit_give_the_rate(tmp_path, clean):
    bunched = 8 * (FRAMES // 8) / 0.66 + 0.05 * (FRAMES % 8)
    for times in (bunched, np.round(1000 * SECONDS)):
        path = saved(tmp_path, wide(**{"time (ms)": times}))
        found = json.loads(
            command(f"fit movie {path} --exposure 0.8ms --y-unit um {PLAIN} --json").stdout
        )
        assert found["recording"]["lost"] == 0
        for name in ("kappa", "viscosity"):
            assert found["parameters"][name]["value"] == pytest.approx(clean[name]["value"], 1e-3)
    with pytest.raises(InputError, match="frame_rate: a movie needs its frames a second"):
        fit_of(wide(time=SECONDS), frame_rate=None)


def test_a_contour_that_is_nearly_the_last_one_again_is_lost():
    again = MOVIE.copy()
    again[[50, 120]] = MOVIE[[49, 119]] + RNG.normal(0, 1e-4, (2, 64))
    assert fit_of(again).summary()["recording"]["lost_frames"] == [50, 120]


def test_coarse_times_and_times_of_another_length():
    found, said = read(wide(time=SECONDS.round(2)))
    assert same(found, MOVIE) and "no frames are missing" in said
    assert same(read(wide(MOVIE[KEPT], frame=FRAMES[KEPT], time=SECONDS[KEPT].round(2)))[0], GAPPY)
    computed = wide(MOVIE[KEPT], frame=FRAMES[KEPT], time=SECONDS[: KEPT.sum()])
    assert same(read(computed, x="frame")[0], GAPPY)
    with pytest.raises(InputError, match=f"'time' has 400 entries for {KEPT.sum()} frames"):
        read({"radii": MOVIE[KEPT], "time": SECONDS})


def test_clocks_that_do_not_say_what_they_are():
    kept, names = FRAMES[KEPT], np.array([f"img_{frame:05}.tif" for frame in FRAMES])
    for table in [
        wide(MOVIE[KEPT], ticks=np.round(1e7 * SECONDS[KEPT])),
        wide(MOVIE[KEPT], file=names[KEPT]),
        wide(MOVIE[KEPT], counter=kept % 256),
        wide(MOVIE, time=np.where(KEPT, 5 + SECONDS, -1)),
        wide(MOVIE[KEPT], frame=kept, **{"processing time (ms)": JITTER[KEPT] + 1}),
        wide()[KEPT].sample(frac=1, random_state=0),
        wide(MOVIE[KEPT]).set_index(SECONDS[KEPT]),
    ]:
        assert same(read(table)[0], GAPPY)
    assert same(read({"h": pd.Series(MOVIE[:, 0])[KEPT]}, "trace")[0], GAPPY[:, 0])
    with pytest.raises(InputError, match="'stamp' shows lost frames that 'time' does not"):
        read(wide(MOVIE[KEPT], time=SECONDS[: kept.size], stamp=125e6 * SECONDS[KEPT]))
    for time in (
        np.floor(0.7 + SECONDS[KEPT]),
        np.full(kept.size, 1.7e9),
        np.full(kept.size, "noon"),
    ):
        said = read(wide(MOVIE[KEPT], frame=np.arange(kept.size), time=time))[1]
        assert "Lost frames would then make the viscosity too low" in said
    assert "'fps' gives 330 frames a second" in read({"radii": MOVIE, "fps": 330})[1]


def test_headers_and_gaps_that_do_no_harm(clean):
    for headers in (
        [f"r_{angle:.0f}deg" for angle in DEGREES],
        [f"r_{angle - 180:g}" for angle in DEGREES],
        [first + second for first in "ABCDEFGH" for second in "ABCDEFGH"],
    ):
        assert same(read(pd.DataFrame(MOVIE, columns=headers).assign(R2=0.9))[0], MOVIE)
    assert same(read(long().pivot(index="frame", columns="angle (deg)"))[0], MOVIE)
    blind = np.where(DEGREES > 0, MOVIE, np.nan)
    assert same(read(blind)[0], blind)
    kappa = fit_of(points()[:, 1:]).parameters["kappa"]["value"]
    assert kappa == pytest.approx(clean["kappa"]["value"], abs=clean["kappa"]["error"])
    for data, more in [(MOVIE, {"y": "200-300"}), (MOVIE > 4, {})]:
        with pytest.raises(InputError, match="the array: "):
            fit_of(data, **more)


@pytest.mark.parametrize("mark", [-1, 0, -999, 9999, np.inf])
def test_a_mark_for_a_missing_radius(mark):
    missing = np.random.default_rng(0).random(MOVIE.shape) < 0.02
    found, said = read(np.where(missing, mark, MOVIE))
    assert same(found, np.where(missing, np.nan, MOVIE)) and f"{mark:g} as the mark of" in said
    deviations = MOVIE - MOVIE.mean(axis=0)
    assert same(read(deviations)[0], deviations)


@pytest.mark.parametrize(
    ("frames", "angles", "rate"), [(600, 128, 660), (150, 360, 660), (300, 128, 5)]
)
def test_the_axes_are_told_apart(frames, angles, rate):
    """At 5 frames a second a frame hardly remembers the one before, so time seems to close too."""
    radii = SyntheticCell(frame_rate=rate, bad_share=0.02).movie(frames, angles, seed=0)[0]
    closed = np.column_stack([radii, radii[:, 0]])
    for stored in (radii, radii.T, closed.T, np.vstack([np.arange(frames), radii.T])):
        found, said = read(stored)
        assert same(found, radii) and ("angles × frames" in said) == (stored is not radii)


def test_axes_that_nothing_tells_apart_are_refused():
    smooth = ndimage.gaussian_filter(RNG.normal(0, 0.2, (120, 200)), 2, mode="wrap") + 4
    with pytest.raises(InputError, match=r"120 frames of 200 angles, or 200 frames of 120.*--axes"):
        read(smooth)
    assert same(read(smooth, axes="angles-first")[0], smooth.T)


def test_a_rigid_ring_gives_no_value():
    noise = np.random.default_rng(0).normal(0, 0.008, MOVIE.shape)
    for errors in (noise, ndimage.gaussian_filter1d(noise, 2, mode="wrap")):
        with pytest.raises(InputError, match="nothing in it moves above the noise"):
            fit_of(MOVIE.mean(axis=0) + errors)
    with pytest.raises(InputError, match="nothing in it moves above the noise"):
        rbc_mpi.fit("trace", noise.ravel(), **CAMERA, y_unit="um", radius=4)


@pytest.mark.parametrize(
    "cell",
    [
        {"frame_rate": 17, "inside_viscosity": 150, "noise": 0.1},  # only its memory shows
        {"frame_rate": 1, "noise": 0.08},  # only its fall with the mode does
    ],
)
def test_a_short_slow_movie_moves_and_its_noise_alone_does_not(cell):
    cell = SyntheticCell(**cell, exposure=0.001, bad_share=0, drift=0)
    camera = {"frame_rate": cell.frame_rate, "exposure": cell.exposure, "blur": 0}
    radii = cell.movie(180, 64, seed=0)[0]
    low, high = fit_of(radii, **camera, modes="2-10").parameters["tension"]["interval_95"]
    assert low < cell.tension < (high or np.inf)
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, cell.noise, radii.shape)
        errors = ndimage.uniform_filter1d(noise, 1 + seed % 3, mode="wrap")
        with pytest.raises(InputError, match="nothing in it moves above the noise"):
            fit_of(radii.mean(axis=0) + errors, **camera)


def test_every_array_row_and_worksheet_is_used_or_named(tmp_path):
    pickled = np.array([True] * 400, object)
    np.savez(tmp_path / "a.npz", contours=MOVIE, validity=pickled, focus=SECONDS[::-1], fps=660)
    fit = fit_of(tmp_path / "a.npz")
    assert warns(fit, "'validity', which holds pickled") and warns(fit, "not used: 'focus'")
    assert "not used: 'fps' = 660" in fit.summary()["read"]
    lines = wide(frame=FRAMES, note="fine").to_csv(index=False).splitlines()
    lines[8], lines[9] = f"# {lines[8]}", lines[9].removeprefix("8")
    (tmp_path / "a.csv").write_text("\n".join(["Cell 7", *lines, "mean,,4.0"]))
    found, said = read(tmp_path / "a.csv")
    assert same(found, np.where(np.isin(FRAMES, [7, 8])[:, None], np.nan, MOVIE))
    for words in ("'note'", "lines 3 to 402", "line 403: below", "line 10: a remark", "row 8 of"):
        assert words in said


def test_a_workbook_of_many_angles(tmp_path):
    fine = (np.fft.irfft(np.fft.rfft(MOVIE[:30]), 1440) * 1440 / 64).round(5)
    workbook(tmp_path / "fine.xlsx", fine.tolist())
    assert same(read(tmp_path / "fine.xlsx")[0], fine)


def save_as(path, form, radii, extras, before):
    """Write radii with some columns that have a value for each frame, the first few before them."""
    table = wide(radii, **dict(list(extras.items())[:before])).assign(**extras)
    if form == "long":
        each_point = {name: np.repeat(column, 64) for name, column in extras.items()}
        long(radii, np.arange(len(radii))).assign(**each_point).to_csv(path)
    elif form == "xlsx":
        workbook(path, [list(table), *table.to_numpy().tolist()])
    elif form == "pandas":
        table.to_hdf(path, key="cell", mode="w", format=["fixed", "table"][before % 2])
    elif form == "hdf5":
        hdf5(path, radii=radii, **extras)
    elif form == "mat":
        io.savemat(
            path,
            {"tracked": radii.T} | {name.split()[-1].strip("()"): v for name, v in extras.items()},
            appendmat=False,
        )
    elif form in ("npy", "turned npy"):
        with path.open("wb") as file:
            np.save(file, table.to_numpy() if form == "npy" else table.to_numpy().T)
    else:
        separator, decimal, encoding, header, index = form
        table.to_csv(
            path, sep=separator, decimal=decimal, encoding=encoding, header=header, index=index
        )


TEXT = st.tuples(
    st.sampled_from([";", "\t", " "]),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.booleans(),
    st.booleans(),
)
FORMS = st.sampled_from(["long", "xlsx", "pandas", "hdf5", "mat", "npy", "turned npy"])


def test_any_layout_with_any_extra_columns_gives_the_clean_movie_or_a_refusal(tmp_path):
    """Refusing everything would pass that, so nine in ten must be read."""
    outcomes = []

    @settings(max_examples=120)
    @given(
        form=FORMS | TEXT,
        names=st.lists(st.sampled_from(list(EXTRAS)), max_size=4, unique=True),
        clock=st.sampled_from([None, *list(TIMES)[:7]]),
        before=st.integers(0, 5),
    )
    def check(form, names, clock, before):
        rows = KEPT[:200] if clock else np.ones(200, bool)
        extras = {name: EXTRAS[name][:200][rows] for name in names}
        extras |= {"time": TIMES[clock][:200][rows]} if clock else {}
        save_as(tmp_path / "movie", form, MOVIE[:200][rows], extras, before)
        try:
            found = read(tmp_path / "movie")[0]
        except InputError as error:
            outcomes.append(f"{form} {names} {clock} {before}: {error}")
            return
        outcomes.append("")
        assert same(found, (GAPPY if clock else MOVIE)[: np.flatnonzero(rows)[-1] + 1])

    check()
    refusals = list(filter(None, outcomes))
    print("\n".join(refusals))
    assert len(refusals) < len(outcomes) / 10, refusals
