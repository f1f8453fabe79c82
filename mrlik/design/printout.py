"""A design as text, laid out as MARK's users know it."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mrlik.text import aligned, as_text, bulleted


def design_text(
    name: str,
    pims: Mapping[str, list[list[int]]],
    labels: pd.DataFrame,
    links: Sequence[str],
    matrix: pd.DataFrame,
    notes: Sequence[str],
) -> str:
    """`links` and `matrix` have a row for each real parameter, and `labels` for each that is listed."""
    reals, betas = matrix.shape
    width = len(str(reals))
    beta_lines = (f"{number:>{width + 2}} {beta}" for number, beta in enumerate(matrix.columns, 1))
    parts = [
        f"{name}: {reals} real parameters, {betas} betas",
        *(_pim_text(title, pim, width) for title, pim in pims.items()),
        f"Design matrix\n{_matrix_text(labels, links, matrix)}",
        "\n".join(["Betas", *beta_lines]),
    ]
    return "\n\n".join([*parts, *bulleted(notes)])


def _pim_text(title: str, pim: list[list[int]], width: int) -> str:
    """Set to the right, so that a triangle's columns are its occasions."""
    line_length = len(pim[0]) * (width + 1) + 1
    lines = (" ".join(f"{index:>{width}}" for index in row).rjust(line_length) for row in pim)
    return "\n".join([f"PIM {title}", *lines])


def _matrix_text(labels: pd.DataFrame, links: Sequence[str], matrix: pd.DataFrame) -> str:
    headings = ["index", *labels.columns, "link", *(str(beta + 1) for beta in range(matrix.shape[1]))]
    rows, cells = [headings], matrix.to_numpy()
    for real, own_labels in zip(labels.index, as_text(labels).to_numpy().tolist(), strict=True):
        # Adding 0 turns -0 into 0.
        entries = (cell if isinstance(cell, str) else f"{cell + 0:.6g}" for cell in cells[real])
        rows.append([str(real + 1), *own_labels, links[real], *entries])
    return aligned(rows, [heading in ("parameter", "link") for heading in headings])
