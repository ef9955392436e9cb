"""The points of a mixed-integer program, described by a matrix and its limits."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsopt.arguments import (
    Flags,
    Floats,
    Ints,
    StaysReadOnly,
    as_array,
    as_vector,
    read_only,
    require,
    require_size,
    set_fields,
)
from dsopt.errors import InputError

MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix

MOST_VARIABLES = 5_000
MOST_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FeasibleSet(StaysReadOnly):
    """The points x with low ≤ A x ≤ high and 0 ≤ x ≤ upper, which are whole where `integer` says so.

    `A` is dense or sparse, with a row per limit and a column per variable. `low` and `high` are one number or one
    per row, and `upper` and `integer` one value or one per variable. The defaults give 0-1 variables. `upper` may
    be inf where the rows keep a variable bounded. `worst_case` refuses a set that is empty or unbounded.
    """

    A: Floats
    low: Floats
    high: Floats
    upper: Floats
    integer: Flags

    def __init__(
        self,
        A: MatrixLike,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        upper: ArrayLike = 1,
        integer: ArrayLike = True,
    ) -> None:
        matrix = _read_matrix(A)
        rows, size = matrix.shape
        whole = as_vector("integer", integer, size, per="column of A")
        require("integer", whole, (whole == 0) | (whole == 1), "True or False")
        set_fields(
            self,
            A=matrix,
            low=as_vector("low", low, rows, per="row of A", infinite=True),
            high=as_vector("high", high, rows, per="row of A", infinite=True),
            upper=as_vector("upper", upper, size, per="column of A", infinite=True),
            integer=read_only(whole == 1),
        )
        require("upper", self.upper, self.upper >= 0, "0 or more, or the set is empty")
        require("low", self.low, self.low < np.inf, "less than inf, or the set is empty")
        require("high", self.high, self.high > -np.inf, "more than -inf, or the set is empty")
        require("high", self.high, self.high >= self.low, "at least its entry of low, or the set is empty")

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.A.shape[1]

    def __repr__(self) -> str:
        rows = "1 row" if len(self.A) == 1 else f"{len(self.A)} rows"
        return f"FeasibleSet({self.size} variables, {self.integer.sum()} of them whole; {rows})"


def _read_matrix(given: MatrixLike) -> Floats:
    """A flat list is one row. A sparse matrix is measured before it is filled in."""
    matrix = sp.coo_array(given) if sp.issparse(given) else as_array("A", given)
    shape = (1, *matrix.shape) if matrix.ndim == 1 else matrix.shape
    if len(shape) != 2 or shape[1] == 0:
        raise InputError(
            f"A has shape {matrix.shape}; it must be a table with a row per limit and a column per variable."
        )
    require_size("The size of the set, in variables (columns of A),", shape[1], MOST_VARIABLES)
    require_size("The size of the set, in rows × columns of A,", shape[0] * shape[1], MOST_ENTRIES)
    return (matrix if isinstance(matrix, np.ndarray) else as_array("A", matrix.toarray())).reshape(shape)


def highest_values(feasible: FeasibleSet) -> Floats:
    """`upper`, rounded down for whole variables."""
    return np.where(feasible.integer, np.floor(feasible.upper + 1e-9), feasible.upper)


def rivals(feasible: FeasibleSet, entries: Ints) -> Flags:
    """For each pair of these variables, whether a single row shows that one of the two is always 0.

    In an assignment, the entries of one row are rivals. Their products vanish, which makes every model smaller.
    """
    found = np.zeros((len(entries),) * 2, dtype=bool)
    shared = np.count_nonzero(feasible.A[:, entries], axis=1) > 1
    whole = feasible.integer[entries]
    for sign, limits in ((1, feasible.high), (-1, -feasible.low)):
        for row, limit in zip(sign * feasible.A[shared], limits[shared], strict=True):
            least_activity = row[row < 0] @ feasible.upper[row < 0]
            if np.isfinite(limit) and np.isfinite(least_activity):
                users = np.flatnonzero(whole & (row[entries] > 0))
                use = row[entries[users]]
                room = limit - least_activity + 1e-6 * np.abs(row).max()
                found[np.ix_(users, users)] |= use[:, None] + use > room
    np.fill_diagonal(found, False)
    return found
