"""A study's simulated σ(p), read from its tension.csv; and what a tension says of the net."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.network import Material
from ..readers.tables import NamedRow, read_named_rows
from ..readers.text import parse
from ..settings.sections import SettingError
from ..settings.values import convert
from ..theory.net import FAST, SLOW, Net
from .settings import Options

NAMING = ("network", "lattice", "columns", "rows", "method", "k_d")  # what tells curves apart
ERROR_NAMES = ("tension_error", "error", "err", "sem", "se", "sd")
RATES = {"frozen": SLOW, "1 s": 1.0, "10 ms": 0.01, "fast": FAST}  # values of τ_cd
_SHARES = np.linspace(0, 1, 3001)


@dataclass(frozen=True)
class TensionCurve:
    """σ in kT/µm² against p, in one box at one k_d. A k_d of 0 means frozen links."""

    names: dict[str, str]
    k_d: float
    p: np.ndarray
    tension: np.ndarray
    error: np.ndarray

    def __str__(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.names.items()) or "the only one"

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import PchipInterpolator  # it does not overshoot at the threshold

        return PchipInterpolator(self.p, self.tension)

    def at(self, p: Any) -> np.ndarray:
        """σ(p). Beyond the simulated p it goes on in a straight line, down to zero."""
        inside, slopes = np.clip(p, self.p[0], self.p[-1]), np.diff(self.tension) / np.diff(self.p)
        beyond = (p - inside) * np.where(p < inside, slopes[0], slopes[-1])
        return np.maximum(self._spline(inside) + beyond, 0)


@dataclass(frozen=True)
class TensionCurves:
    """The curves of one net, in rising order of k_d, and what of their table was not used."""

    curves: tuple[TensionCurve, ...]
    notes: tuple[str, ...] = ()

    def tension(self, p: Any, tau_cd: float) -> np.ndarray:
        """σ in kT/µm² at τ_cd in s. Between simulated rates it is linear in ln k_d."""
        switching = [curve for curve in self.curves if curve.k_d]
        if tau_cd == SLOW or not switching:
            return self.curves[0].at(p)
        if tau_cd == FAST:
            return self.curves[-1].at(p)
        wanted = np.log(np.maximum(1 - np.asarray(p), 1e-12) / tau_cd)
        rates, shares = np.log([curve.k_d for curve in switching]), np.eye(len(switching))
        pairs = zip(shares, switching, strict=True)
        return np.sum([np.interp(wanted, rates, share) * one.at(p) for share, one in pairs], axis=0)

    def used_at(self, tau_cd: float | None) -> list[TensionCurve]:
        """The curves that matter at τ_cd, or at any that is fitted."""
        if tau_cd in (SLOW, FAST):
            return [self.curves[0 if tau_cd == SLOW else -1]]
        return [curve for curve in self.curves if curve.k_d] or list(self.curves)

    def shifted(self) -> list["TensionCurves"]:
        """A copy for each simulated point, in which that point is one standard error higher."""
        copies = []
        for index, curve in enumerate(self.curves):
            for shift in np.diag(curve.error)[curve.error > 0]:
                moved = replace(curve, tension=curve.tension + shift)
                copies.append(
                    TensionCurves((*self.curves[:index], moved, *self.curves[index + 1 :]))
                )
        return copies


def _number(record: NamedRow, key: str, path: Path, most: float = math.inf) -> float:
    value = parse(record.cells.get(key) or "0", record.decimal)
    if value is None or value > most or (value < 0 and key != "tension"):
        raise InputError(f"{path}, line {record.line}: '{record.cells[key][:40]}' is no {key}")
    return value


def _curve(path: Path, records: list[NamedRow], temperature: float) -> TensionCurve:
    for record in records:
        if not record.cells.get("p") or not record.cells.get("tension"):
            raise InputError(f"{path}, line {record.line}: p or tension is missing")
    first = records[0]
    if len(records) < 2:
        raise InputError(f"{path}, line {first.line}: is its curve's only row; a curve needs two")
    errors = next((key for key in ERROR_NAMES if key in first.cells), ERROR_NAMES[0])
    columns = [("p", 1), ("tension", math.inf), (errors, math.inf)]
    rows = sorted([_number(one, key, path, most) for key, most in columns] for one in records)
    p, tension, error = np.transpose(rows)
    for key, column in [("tension", tension), (errors, error)]:
        unit = first.units.get(key) or first.units.get("tension") or "kT/µm²"
        try:
            column *= convert(1.0, unit, "kT/µm²", temperature)
        except ValueError as problem:
            raise InputError(f"{path}: {key}: {problem}") from None
    if not np.diff(p).all():
        raise InputError(f"{path}, line {first.line}: the curve that starts here has one p twice")
    names = {key: first.cells[key] for key in NAMING if first.cells.get(key)}
    return TensionCurve(names, _number(first, "k_d", path), p, tension, error)


def _matches(record: NamedRow, key: str, wanted: Any) -> bool:
    cell, wanted = record.cells.get(key, ""), str(wanted).strip()
    number = parse(wanted, ".")
    same_number = number is not None and number == parse(cell, record.decimal)
    return same_number or cell.lower() == wanted.lower()


def read_curves(file: str, choice: dict[str, Any], temperature: float) -> TensionCurves:
    """One net's curves from a study's tension.csv, of the rows that have the values in ``choice``.

    The hexagonal lattice is preferred, and at each k_d the largest box.
    """
    path, groups = Path(file), dict[tuple[str, ...], list[NamedRow]]()
    notes: list[str] = []
    records = read_named_rows(path, ("p", "tension"), "a study's tension.csv", notes.append)
    for key, wanted in choice.items():
        if key not in NAMING:
            raise SettingError("curve", f"'{key[:40]}' is not one of {', '.join(NAMING)}")
        there = ", ".join(dict.fromkeys(record.cells.get(key, "") for record in records))
        records = [record for record in records if _matches(record, key, wanted)]
        if not records:
            raise SettingError("curve", f"{path} has no {key} of {wanted}, only '{there}'")
    for record in records:
        names = tuple(record.cells.get(key, "").lower() for key in NAMING)
        groups.setdefault(names, []).append(record)
    curves = [_curve(path, group, temperature) for group in groups.values()]
    lattices = [c for c in curves if "network" not in c.names]
    hexagonal = [c for c in lattices if c.names.get("lattice", "").lower() == "hexagonal"]
    curves = hexagonal or lattices or curves
    nets = dict.fromkeys(curve.names.get("network") for curve in curves)
    if len(nets) > 1:
        listed = ", ".join(map(str, nets))
        raise InputError(f"{path}: has the nets {listed}. Choose with --curve network=NAME")

    def size(curve: TensionCurve) -> float:
        return math.prod(parse(curve.names.get(key, "1"), ".") or 1 for key in ("columns", "rows"))

    largest = {curve.k_d: curve for curve in sorted(curves, key=size)}
    return TensionCurves(tuple(largest[k_d] for k_d in sorted(largest)), tuple(notes))


def chosen_curves(options: Options) -> TensionCurves | None:
    """The curves that a fit's settings name, if they name any."""
    if options.curves is None:
        return None
    return read_curves(options.curves, options.curve, options.temperature)


def implication(
    interval: tuple[float, float], bare: float, curves: TensionCurves | None = None
) -> dict[str, Any]:
    """The p, at several rates, at which a net raises the ``bare`` tension into an interval.

    Both are in kT/µm². Without a study's curves, the theory of the paper's net serves.
    """
    nets: list[tuple[dict[str, Any], np.ndarray]] = []  # each rate's names, and its σ(p)
    if curves:
        for one in curves.curves:
            name = f"k_d = {one.k_d:g} /s" if one.k_d else "frozen"
            nets.append(({"tau_cd": name, "k_d": one.k_d}, one.at(_SHARES)))
    else:
        for name, time in RATES.items():
            nets.append(({"tau_cd": name}, Net(Material()).tension(_SHARES, time)))
    least, most = min(t.min() for _, t in nets), max(t.max() for _, t in nets)
    low, high = interval[0] - bare, interval[1] - bare
    possible, whose = bool(low <= most and high >= least), "simulated" if curves else "paper's"
    found: dict[str, Any] = {"bare_tension": bare, "possible": possible, "networks": []}
    if not possible:
        found["text"] = (
            f"No net of the {whose} stiffness gives this: a net adds {least:.0f} to {most:.0f} "
            f"kT/µm², and {low:.0f} to {high:.0f} is needed."
        )
        return found
    for names, tension in nets:
        ends = np.interp([low, high], np.maximum.accumulate(tension), _SHARES)
        found["networks"].append(names | {"p": ends.round(3).tolist()})
    ranges = (f"{n['p'][0]:.2f} to {n['p'][1]:.2f} ({n['tau_cd']})" for n in found["networks"])
    by = "rate" if curves else "switching time τ_cd"
    found["text"] = (
        f"The {whose} net gives this tension with these shares of intact links, for each {by}: "
        f"{', '.join(ranges)}."
    )
    return found
