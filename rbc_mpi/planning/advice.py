"""What to tell a user who asks for an error bar that the grid and the step cannot live up to."""

from ..model.case import Case

SWAMPED = 4  # the bias over the requested error, from which a run warns
OPENING = "the requested error"


def bias_warnings(case: Case, bias: float) -> list[str]:
    """A warning if the case's ``tension_error`` is far below this bound, in kT/µm²."""
    sampling = case.sampling
    if bias <= SWAMPED * sampling.tension_error:
        return []
    advice = "Set a smaller sampling.tension_bias"
    if case.scheme == "paper":
        advice = "The scheme fast has a smaller one"
    elif given := [f"sampling.{key}" for key in ("grid", "time_step") if getattr(sampling, key)]:
        advice = f"Refine {' and '.join(given)}, or set sampling.tension_bias instead"
    return [
        f"{OPENING}, {sampling.tension_error:g} kT/µm², is far below the bias of up to "
        f"{bias:.2g} that the grid and the step may leave. {advice}, or ask for a larger error"
    ]
