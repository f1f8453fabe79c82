"""How well a c-hat is known, when c-hat / c is distributed as a chi-square over its degrees of freedom."""

FEW_DF = 10
"""With fewer degrees of freedom, the 95% interval reaches below half of c-hat and above three times it."""
_TAIL = 0.025
"""The chance of a miss on each side of the interval."""


def chat_limits(chat: float, df: float) -> tuple[float, float]:
    """The 95% interval for c."""
    from scipy.special import chdtri

    return float(chat * df / chdtri(df, _TAIL)), float(chat * df / chdtri(df, 1 - _TAIL))


def precision_text(chat: float, df: float) -> str:
    """A sentence with the degrees of freedom and the interval, and what to do if they are few."""
    lower, upper = chat_limits(chat, df)
    interval = f"95% interval {lower:.2f} to {upper:.2f}"
    if df >= FEW_DF:
        return f"The estimate rests on {round(df, 1):.10g} df ({interval})."
    return (
        f"The estimate rests on only {round(df, 1):g} df, so it is very uncertain ({interval}): "
        "see whether your conclusions hold at other values in that range."
    )
