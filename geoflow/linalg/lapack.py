"""SciPy's LAPACK, called in place and without the interpreter lock, so that threads solve tiles side by side.

Matrices are C-ordered float64. A symmetric one is read from its upper triangle, and its factor U, with
U'U = C, is left there. Right-hand sides are rows.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  A limit on threads reaches only the libraries that are already loaded.
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg.compiling import compiled
from geoflow.linalg.intrinsics import intrinsic

_ONE = ctypes.byref(ctypes.c_double(1.0))
# A solve in blocks first repacks the factor, which costs as much as a few rows solved one by one.
_FEWEST_FOR_BLOCKS = 4
# The widest block that LAPACK's inversion uses.
_WORK_COLUMNS = 64


@cache
def _address(library: str, name: str) -> int:
    return get_cython_function_address(f"scipy.linalg.cython_{library}", name)


@cache
def _routine(library: str, name: str) -> Any:
    return ctypes.CFUNCTYPE(None)(_address(library, name))


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _matrix(array: Floats) -> tuple[Any, Any]:
    if array.dtype != np.float64 or (array.shape[1] > 1 and array.strides[1] != 8):
        raise TypeError("LAPACK needs float64 rows that are contiguous.")
    return ctypes.c_void_p(array.ctypes.data), _integer(max(array.strides[0] // 8, array.shape[1], 1))


def _in_place(name: str, matrix: Floats) -> bool:
    status = ctypes.c_int(0)
    _routine("lapack", name)(b"L", _integer(len(matrix)), *_matrix(matrix), ctypes.byref(status))
    return status.value == 0


def factorise(matrix: Floats) -> bool:
    """Replace the matrix by its Cholesky factor. False if it is not positive definite."""
    return _in_place("dpotrf", matrix) and bool(np.isfinite(matrix.diagonal()).all())


def invert(factor: Floats) -> None:
    """Replace a factor by the upper triangle of the inverse of the matrix that has it."""
    _in_place("dpotri", factor)


def invert_each(squares: Floats, sizes: Integers) -> float | None:
    """Invert matrices that lie in a flat array in turn. Return half the log of the product of their determinants.

    None if one is not positive definite. They are small, so the loop is compiled.
    """
    succeeded, total = _invert_each(
        squares, sizes, _address("lapack", "dpotrf"), _address("lapack", "dpotri")
    )
    return total if succeeded and np.isfinite(total) else None


@intrinsic
def _call(_context: Any, address: Any, pointers: Any) -> Any:
    """Call the routine at an address, with addresses as its arguments."""

    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        values = [
            builder.inttoptr(builder.extract_value(arguments[1], at), pointer) for at in range(len(pointers))
        ]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return target.get_dummy_value()

    return types.none(address, pointers), generate


@compiled()
def _invert_each(squares: Floats, sizes: Integers, factorise_at: int, invert_at: int) -> tuple[bool, float]:
    lower, order, status = np.full(1, ord("L"), np.uint8), np.zeros(1, np.int32), np.zeros(1, np.int32)
    total, offset = 0.0, 0
    for size in sizes:
        square, order[0] = squares[offset : offset + size * size], size
        arguments = (
            lower.ctypes.data,
            order.ctypes.data,
            square.ctypes.data,
            order.ctypes.data,
            status.ctypes.data,
        )
        _call(factorise_at, arguments)
        if status[0]:
            break
        for row in range(size):
            total += np.log(square[row * size + row])
        _call(invert_at, arguments)
        offset += size * size
    return status[0] == 0, total


def inverse(factor: Floats) -> Floats:
    """The whole inverse of the matrix that has this factor."""
    result = np.triu(factor)
    invert(result)
    result += np.triu(result, 1).T
    return result


def inverse_diagonal(factor: Floats) -> Floats:
    """The diagonal of that inverse, at half the cost."""
    result, status = np.triu(factor), ctypes.c_int(0)
    _routine("lapack", "dtrtri")(b"L", b"N", _integer(len(result)), *_matrix(result), ctypes.byref(status))
    return np.einsum("ij,ij->i", result, result)


def _triangular_solve(factor: Floats, rows: Floats, transpose: bytes) -> Floats:
    right = rows.reshape(1, -1) if rows.ndim == 1 else rows
    if 0 < len(right) < _FEWEST_FOR_BLOCKS:
        for row in right:
            vector = _matrix(row[None])[0], _integer(1)
            _routine("blas", "dtrsv")(b"L", transpose, b"N", _integer(len(factor)), *_matrix(factor), *vector)
    elif right.size:
        sizes = _integer(len(factor)), _integer(len(right))
        _routine("blas", "dtrsm")(
            b"L", b"L", transpose, b"N", *sizes, _ONE, *_matrix(factor), *_matrix(right)
        )
    return rows


def whiten(factor: Floats, rows: Floats) -> Floats:
    """Replace each row x by the solution y of U'y = x, and return the rows."""
    return _triangular_solve(factor, rows, b"N")


def finish_solve(factor: Floats, whitened: Floats) -> Floats:
    """Replace each whitened row by the solution of the whole system, and return the rows."""
    return _triangular_solve(factor, whitened, b"T")


def solve(factor: Floats, rows: Floats) -> Floats:
    """The inverse of the matrix times each row, as a new array."""
    return finish_solve(factor, whiten(factor, np.array(rows, dtype=np.float64, order="C")))


class Pivoted:
    """Any square matrix, replaced by the LU factors of its transpose, which is what LAPACK sees."""

    def __init__(self, matrix: Floats) -> None:
        self._factors, self._pivots, status = matrix, np.zeros(len(matrix), np.int32), ctypes.c_int(0)
        self._size = size = _integer(len(matrix))
        _routine("lapack", "dgetrf")(size, size, *_matrix(matrix), self._pivots.ctypes, ctypes.byref(status))
        if status.value:
            raise np.linalg.LinAlgError("Singular matrix")

    def solve(self, values: Floats) -> Floats:
        solution = np.array(values, dtype=np.float64)
        system = *_matrix(self._factors), self._pivots.ctypes, *_matrix(solution[None])
        _routine("lapack", "dgetrs")(b"T", self._size, _integer(1), *system, _integer(0))
        return solution

    def inverse(self) -> Floats:
        result, work = self._factors.copy(), np.empty(_WORK_COLUMNS * len(self._pivots))
        _routine("lapack", "dgetri")(
            self._size, *_matrix(result), self._pivots.ctypes, work.ctypes, _integer(len(work)), _integer(0)
        )
        return result

    def inverse_diagonal(self) -> Floats:
        """In half the time of the whole inverse."""
        inverses = self._factors.copy()
        for triangle in ((b"U", b"N"), (b"L", b"U")):
            _routine("lapack", "dtrtri")(*triangle, self._size, *_matrix(inverses), _integer(0))
        return _diagonal_of_product(inverses, self._pivots)


@compiled(fastmath=True)
def _diagonal_of_product(inverses: Floats, pivots: NDArray[np.int32]) -> Floats:
    """Of U^-1 L^-1 P, from the inverted factors as LAPACK leaves them."""
    order, diagonal = np.arange(len(pivots)), np.zeros(len(pivots))
    for at, other in enumerate(pivots - 1):
        order[at], order[other] = order[other], order[at]
    for column in range(len(order)):
        row = int(order[column])
        total = inverses[column, row] if column >= row else 0.0
        for k in range(max(row, column + 1), len(order)):
            total += inverses[k, row] * inverses[column, k]
        diagonal[row] = total
    return diagonal
