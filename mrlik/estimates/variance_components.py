"""Process variance and shrinkage estimates, by the moment method of Burnham and White (2002).

Estimates S with sampling covariance W scatter about X beta with covariance D = sigma^2 I + W. The process
variance sigma^2 is the value at which the generalised residual sum of squares equals its degrees of freedom,
and its limits are the values at which that sum equals the chi-square quantiles.
"""

import html
import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from mrlik.errors import MrlikError, listing

ROUNDING = 1e-6
"""Asymmetry and negative eigenvalues below this share of the largest variance are taken as rounding."""
_EIGENVALUE_ROUNDING = 1e-15
"""An eigenvalue below this share of the largest variance, for each row of the matrix, is 0."""
_CONTRAST_ROUNDING = 1e-14
"""A contrast below this share of the length of the estimates is 0, so that equal estimates do not vary."""
_BISECTIONS = 100


@dataclass(frozen=True, eq=False, repr=False)
class VarianceComponents:
    """The variation among a series of estimates, less their sampling error. From `mrlik.variance_components`.

    Attributes:
        variance: The process variance, sigma^2. The property `sd` is its square root.
        interval: Its confidence interval.
        truncated: Whether the moment estimate was negative, and so is given as 0.
        level: The confidence level of every interval.
        beta: The mean, or the regression coefficients: estimate, se, lcl, ucl. The SEs include process
            variance.
        table: Each estimate and se, its `fitted` mean, and its `shrunk` value with `shrunk_se` and `rmse`.
            `shrunk_se` is conditional on the true values. `rmse` adds the shift, and is the one for
            intervals.
        effective_npar: The number of parameters that the shrunk estimates amount to: the trace of the
            shrinkage matrix.

    Examples:
        >>> import numpy as np
        >>> import mrlik as mr
        >>> result = mr.variance_components([0.4, 0.5, 0.6], 0.004 * np.eye(3))
        >>> result.table.shrunk.round(3).tolist()
        [0.423, 0.5, 0.577]
    """

    variance: float
    interval: tuple[float, float]
    truncated: bool
    level: float
    beta: pd.DataFrame
    table: pd.DataFrame
    effective_npar: float

    @property
    def sd(self) -> float:
        """The process standard deviation, sigma."""
        return math.sqrt(self.variance)

    def __repr__(self) -> str:
        tables = (table.to_string(float_format=_figure) for table in (self.beta, self.table))
        return "\n\n".join([self._headline(), *tables])

    def _repr_html_(self) -> str:
        tables = "".join(table.to_html(float_format=_figure) for table in (self.beta, self.table))
        return f"<pre>{html.escape(self._headline())}</pre>{tables}"

    def _headline(self) -> str:
        variances = np.array([self.variance, *self.interval])
        lines = [
            f"Process {name} {_figure(value)} ({100 * self.level:g}% CI {_figure(low)} to {_figure(high)})"
            for name, (value, low, high) in {"variance": variances, "SD": np.sqrt(variances)}.items()
        ]
        if self.truncated:
            lines.append("Truncated at 0: the estimates vary less than sampling error alone would make them.")
        return "\n".join(lines)


def variance_components(
    estimates: ArrayLike, covariance: ArrayLike, design: ArrayLike | None = None, *, level: float = 0.95
) -> VarianceComponents:
    """Separate the process variance of a series of estimates from their sampling error.

    Args:
        estimates: Leave out any that are confounded or on a boundary. If this is a Series, or a DataFrame
            with an "estimate" column, the rows of a labelled covariance or design are picked by its labels.
        covariance: Their sampling covariance. Multiply it by c-hat first.
        design: A row for each estimate and a column for each coefficient, the intercept included. By default
            there is one mean.
        level: The confidence level.

    Examples:
        >>> import numpy as np
        >>> import mrlik as mr
        >>> result = mr.variance_components([0.4, 0.5, 0.6], 0.004 * np.eye(3))
        >>> round(result.variance, 6)
        0.006
    """
    if not isinstance(level, Real) or not 0 < level < 1:
        raise MrlikError(f"level = {level!r} is not between 0 and 1. Use 0.95 for a 95% interval.")
    values, labels = _read_estimates(estimates)
    sampling = _read_covariance(covariance, len(values), labels)
    matrix, names = _read_design(design, len(values), labels)
    tail = (1 - level) / 2

    regression = _Regression(matrix, sampling)
    variance, lower, upper = regression.process_variance(values, tail)
    identity = np.eye(len(values))
    total = variance * identity + sampling
    to_fitted = regression.to_fitted(variance, total)
    to_beta = regression.to_beta(to_fitted)
    kept = _share_kept(variance, sampling)
    to_shrunk = kept + (identity - kept) @ to_fitted

    beta, beta_se = to_beta @ values, _standard_errors(to_beta, total)
    shrunk, shrunk_se = to_shrunk @ values, _standard_errors(to_shrunk, sampling)
    margin = -ndtri(tail) * beta_se
    return VarianceComponents(
        variance=variance,
        interval=(lower, upper),
        truncated=variance == 0 and bool(regression.noise.any()),
        level=float(level),
        beta=pd.DataFrame(
            {"estimate": beta, "se": beta_se, "lcl": beta - margin, "ucl": beta + margin}, index=names
        ),
        table=pd.DataFrame(
            {
                "estimate": values,
                "se": _standard_errors(identity, sampling),
                "fitted": matrix @ beta,
                "shrunk": shrunk,
                "shrunk_se": shrunk_se,
                "rmse": np.hypot(shrunk_se, shrunk - values),
            },
            index=pd.RangeIndex(1, len(values) + 1) if labels is None else labels,
        ),
        effective_npar=float(np.trace(to_shrunk)),
    )


class _Regression:
    """Generalised least squares, by way of contrasts that are free of beta and uncorrelated.

    That needs no inverse of W, which may therefore be singular.

    Attributes:
        contrasts: [estimate, contrast], orthonormal.
        noise: [contrast], the sampling variance of each.
    """

    def __init__(self, matrix: np.ndarray, sampling: np.ndarray) -> None:
        n_beta = matrix.shape[1]
        orthogonal, triangle = np.linalg.qr(matrix, mode="complete")
        self._spanned, self._triangle = orthogonal[:, :n_beta], triangle[:n_beta]
        free = orthogonal[:, n_beta:]
        self.noise, rotation = _spectrum(free.T @ sampling @ free, sampling.max())
        self.contrasts = free @ rotation

    def process_variance(self, values: np.ndarray, tail: float) -> tuple[float, float, float]:
        """The estimate, and the limits that leave a chance of `tail` on each side."""
        squares = (self.contrasts.T @ values) ** 2
        squares[squares < (_CONTRAST_ROUNDING * np.linalg.norm(values)) ** 2] = 0
        df = len(squares)
        return (
            _variance_giving(df, squares, self.noise),
            _variance_giving(chdtri(df, tail), squares, self.noise),
            _variance_giving(chdtri(df, 1 - tail), squares, self.noise),
        )

    def to_fitted(self, variance: float, total: np.ndarray) -> np.ndarray:
        """The matrix that takes the estimates to X beta, given the process variance and D."""
        weighted = self.contrasts * _ratio(1.0, self.noise + variance, at_zero=0)
        return np.eye(len(total)) - total @ weighted @ self.contrasts.T

    def to_beta(self, to_fitted: np.ndarray) -> np.ndarray:
        """The matrix that takes the estimates to beta."""
        return np.linalg.solve(self._triangle, self._spanned.T @ to_fitted)


def _share_kept(variance: float, sampling: np.ndarray) -> np.ndarray:
    """The matrix sigma D^(-1/2), by which the residuals are shrunk."""
    errors, axes = _spectrum(sampling, sampling.max())
    return (axes * np.sqrt(_ratio(variance, variance + errors, at_zero=1))) @ axes.T


def _variance_giving(target: float, squares: np.ndarray, noise: np.ndarray) -> float:
    """The process variance at which the residual sum of squares falls to `target`; 0 if already below."""
    if not squares[noise == 0].any() and _ratio(squares, noise, at_zero=0).sum() <= target:
        return 0.0
    low, high = 0.0, float(squares.sum() / target)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (squares / (noise + middle)).sum() > target:
            low = middle
        else:
            high = middle
    return high


def _spectrum(covariance: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, with rounding set to 0, and the eigenvectors."""
    variances, axes = np.linalg.eigh(covariance)
    return np.where(variances > _EIGENVALUE_ROUNDING * len(covariance) * scale, variances, 0), axes


def _ratio(top: float | np.ndarray, bottom: np.ndarray, at_zero: float) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(len(bottom), float(at_zero)), where=bottom > 0)


def _standard_errors(transform: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(((transform @ covariance) * transform).sum(axis=1).clip(0))


def _figure(value: float) -> str:
    return f"{value:.5g}"


def _read_estimates(estimates: object) -> tuple[np.ndarray, pd.Index | None]:
    if isinstance(estimates, pd.DataFrame) and "estimate" in estimates:
        estimates = estimates["estimate"]
    elif isinstance(estimates, pd.DataFrame) and estimates.shape[1] == 1:
        estimates = estimates.iloc[:, 0]
    labels = estimates.index if isinstance(estimates, pd.Series) else None
    values = _numbers("estimates", estimates, labels)
    if values.ndim != 1:
        raise MrlikError(f"estimates has shape {values.shape}. Give one series of numbers.")
    return values, labels


def _read_covariance(covariance: object, n: int, labels: pd.Index | None) -> np.ndarray:
    if isinstance(covariance, pd.DataFrame):
        rows = _rows_for("covariance", covariance, labels)
        covariance = _rows_for("covariance", rows.T, labels).T
    matrix = _numbers("covariance", covariance, labels)
    if matrix.shape != (n, n):
        raise MrlikError(
            f"covariance has shape {matrix.shape}, but {n} estimates need {(n, n)}. "
            "For independent estimates give np.diag(se**2)."
        )
    slack = ROUNDING * np.abs(matrix).max(initial=0)
    if np.abs(matrix - matrix.T).max(initial=0) > slack:
        raise MrlikError(
            "covariance is not symmetric. Give both triangles, with rows and columns in one order."
        )
    matrix = (matrix + matrix.T) / 2
    least = np.linalg.eigvalsh(matrix).min(initial=0)
    if least < -slack:
        raise MrlikError(
            f"covariance is not positive semi-definite: it has the eigenvalue {least:.3g}. "
            "Give it unrounded, and leave out estimates that are confounded or on a boundary."
        )
    return matrix


def _read_design(design: object, n: int, labels: pd.Index | None) -> tuple[np.ndarray, list[str]]:
    if design is None:
        matrix, names = np.ones((n, 1)), ["mean"]
    elif isinstance(design, pd.Series | pd.DataFrame):
        frame = _rows_for("design", pd.DataFrame(design), labels)
        matrix, names = _numbers("design", frame, labels), list(frame.columns)
    else:
        matrix = _numbers("design", design, labels)
        matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
        names = [f"beta {column + 1}" for column in range(matrix.shape[1])]
    if matrix.ndim != 2 or len(matrix) != n or not names:
        raise MrlikError(
            f"design has shape {matrix.shape}. Give it {n} rows, one for each estimate, and a column for "
            "each coefficient."
        )
    if n <= len(names):
        raise MrlikError(
            f"estimates: {n} cannot give a process variance as well as {listing(names)}. "
            f"At least {len(names) + 1} are needed, and ten or more are better."
        )
    if np.linalg.matrix_rank(matrix * _ratio(1.0, np.linalg.norm(matrix, axis=0), at_zero=0)) < len(names):
        raise MrlikError(f"design: the columns {listing(names)} are collinear. Drop the redundant ones.")
    return matrix, names


def _rows_for(name: str, frame: pd.DataFrame, labels: pd.Index | None) -> pd.DataFrame:
    """The rows for the estimates: by label, or else by position if the frame has no labels of its own."""
    if labels is None or frame.index.equals(labels):
        return frame
    missing = [label for label in labels if label not in frame.index]
    if not missing and frame.index.is_unique and labels.is_unique:
        return frame.loc[labels]
    if frame.index.equals(pd.RangeIndex(len(labels))):
        return frame
    cause = f"has nothing labelled {listing(missing)}" if missing else "cannot be matched by repeated labels"
    raise MrlikError(f"{name} {cause}. Label it as the estimates are, or give an array in their order.")


def _numbers(name: str, given: object, labels: pd.Index | None) -> np.ndarray:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise MrlikError(f"{name} cannot be read as numbers ({error}). Give a numeric array.") from None
    rows = np.unique(np.nonzero(~np.isfinite(np.atleast_1d(array)))[0])
    if len(rows):
        where = labels[rows] if labels is not None and array.shape[:1] == labels.shape else rows + 1
        raise MrlikError(
            f"{name}, row {listing(where)}: a value is missing or infinite. Give finite numbers, and leave "
            "out estimates that are confounded or on a boundary."
        )
    return array
