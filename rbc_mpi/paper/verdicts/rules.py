"""The rules of agreement. The paper's wording picks the rule, and the outcome has no say in it.

``digits``: a computed number, to one unit in the last digit that the paper prints.
``close``: "agrees", "identical", "insignificant": to 5% of the value, or of σ(1) on a σ(p) curve.
``rough``: "about", "reasonably well": to 25%.
``below``: an inequality.

Three standard errors are allowed on top. A claim about many points is judged at its worst one.
"""

from dataclasses import dataclass

from ...tables import Row, Table, decimals, plus_minus

SHARES = {"close": 0.05, "rough": 0.25, "digits": 1.0, "below": 0.0}
# The bias has a bound only for σ at the longest wave. Other sampled values are rounded as if they
# had this one, which leaves a ratio three decimal places.
ROUNDING_BIAS = 0.005


@dataclass(frozen=True)
class Claim:
    """``scale`` is what the rule takes its share of: by default, the paper's value."""

    text: str
    paper: float
    ours: float
    error: float
    rule: str
    scale: float | None = None
    evidence: str = ""  # shown if they disagree
    bias: float | None = None  # a bound on what the grid and the step add to ours

    @property
    def printed(self) -> float:
        """Our value, without the digits that its error or its bias swamps."""
        if not self.error > 0:
            return self.ours
        return round(self.ours, decimals(self.error, self.bias or ROUNDING_BIAS))

    @property
    def allowed(self) -> float:
        scale = abs(self.paper) if self.scale is None else self.scale
        return SHARES[self.rule] * scale + 3 * self.error

    @property
    def agrees(self) -> bool:
        gap = self.ours - self.paper
        return (gap if self.rule == "below" else abs(gap)) <= self.allowed


def worst(table: Table, name: str, expected: float) -> Row:
    """The row whose column ``name`` is furthest from ``expected``."""
    return max(table, key=lambda row: abs((row[name] or expected) - expected))


def shown(row: Row) -> str:
    """A verdict's value and error as text."""
    if not row["error"]:
        return f"{row['ours']:.4g}"
    return plus_minus(row["ours"], row["error"], row.get("bias") or ROUNDING_BIAS)


def pair(row: Row, name: str) -> tuple[float, float]:
    """A column's value and error."""
    return row[name], row[f"{name}_error"]
