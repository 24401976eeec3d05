"""The compiled loop that adds one table's share to a covariance matrix."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types

from geoflow.covariance.kernel.tables import (
    CHORD_OFFSET,
    FIRST_Z_CELL,
    LOWEST_CHORD_OCTAVE,
    TO_CUBIC,
    Z_BITS,
    Pending,
)
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg.compiling import compiled
from geoflow.linalg.intrinsics import intrinsic

_BATCH = 256


@intrinsic
def _bits(_context: Any, value: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def _four_bicubics(_context: Any, coefficients: Any, patch: Any, u: Any, v: Any, value: Any, at: Any) -> Any:
    """value[j] = patch[j] at (u[j], v[j]), for four j from ``at``. Numba does not find these vectors by itself."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, integer, fast = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32), ("contract",)
        table, *columns = (
            target.make_array(kind)(target, builder, array).data
            for kind, array in zip(signature.args[:5], arguments, strict=False)
        )
        patches, along, across, result = (builder.gep(column, [arguments[5]]) for column in columns)

        def as_vectors(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        def shuffle(first: Any, second: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(integer, 4)(order))

        def horner(terms: list[Any], variable: Any) -> Any:
            total = terms[3]
            for term in terms[2::-1]:
                total = builder.fadd(builder.fmul(total, variable, flags=fast), term, flags=fast)
            return total

        cubics = []
        for lane in map(integer, range(4)):
            index = builder.load(builder.gep(patches, [lane]))
            first = builder.gep(as_vectors(table), [builder.mul(index, index.type(4))])
            rows = [builder.load(builder.gep(first, [integer(power)]), align=8) for power in range(4)]
            single = builder.insert_element(
                vector(None), builder.load(builder.gep(across, [lane])), integer(0)
            )
            cubics.append(horner(rows, shuffle(single, single, [0] * 4)))
        even, odd = (
            [shuffle(cubics[j], cubics[j + 1], order) for j in (0, 2)]
            for order in ([0, 4, 2, 6], [1, 5, 3, 7])
        )
        transposed = [
            shuffle(low, high, order) for order in ([0, 1, 4, 5], [2, 3, 6, 7]) for low, high in (even, odd)
        ]
        builder.store(
            horner(transposed, builder.load(as_vectors(along), align=8)), as_vectors(result), align=8
        )
        return target.get_dummy_value()

    return types.none(coefficients, patch, u, v, value, types.int64), generate


@njit(inline="always")
def _merge_patch(merged: Floats, patch: int, pending: Pending, values: Floats) -> None:
    waiting, main, scale, other, cell, powers = pending
    row, column = divmod(patch, merged.shape[1])
    for node in range(4):
        at = cell[row, node]
        for j in range(4):
            total = 0.0
            for power in range(4):
                total += powers[row, node, power] * other[at, column, power, j]
            values[node, j] = total
    for power in range(4):
        for j in range(4):
            total = scale * main[row, column, power, j]
            for node in range(4):
                total += TO_CUBIC[power, node] * values[node, j]
            merged[row, column, power, j] = total
    waiting[patch] = False


@compiled(fastmath={"contract", "nnan", "ninf", "nsz"}, error_model="numpy")
def accumulate(
    out: Floats,
    base: Integers,
    first: Integers,
    last: Integers,
    left_row: Integers,
    left: Floats,
    right_row: Integers,
    right_starts: Integers,
    right: Floats,
    spins: tuple[int, int, int],
    coefficients: Floats,
    first_z_cell: int,
    pending: Pending,
    chord_bits: int,
    bend: float,
    scale: float,
    shift: float,
) -> None:
    """Add the covariance of row i with each row j in [first[i], last[i]) to out[base[i] + j].

    ``spins`` holds the spin of either side, and how many of their derivatives act on each other's directions
    rather than on the table.
    """
    patch, u, v = np.zeros(_BATCH, np.int64), np.zeros(_BATCH), np.zeros(_BATCH)
    value, scratch, waiting = np.empty(_BATCH), np.empty((4, 4)), pending[0]
    one_each = np.array_equal(right_starts, np.arange(len(right_starts)))
    z_cells, chord_cells = coefficients.shape[0], coefficients.shape[1]
    chord_shift, z_shift = 52 - chord_bits, 52 - Z_BITS
    chord_mask, z_mask = (1 << chord_shift) - 1, (1 << z_shift) - 1
    chord_unit, z_unit = 1.0 / (1 << chord_shift), 1.0 / (1 << z_shift)
    chord_origin, z_origin = (1023 + LOWEST_CHORD_OCTAVE) << chord_bits, FIRST_Z_CELL + first_z_cell
    for i in range(len(left_row)):
        row = left_row[i]
        x, y, z, level, weight = left[0, i], left[1, i], left[2, i], left[3, i] + shift, left[4, i] * scale
        end = right_starts[last[row]]
        for start in range(right_starts[first[row]], end, _BATCH):
            stop = min(start + _BATCH, end)
            size = stop - start
            xs, ys, zs = right[0, start:stop], right[1, start:stop], right[2, start:stop]
            levels, weights, columns = right[3, start:stop], right[4, start:stop], right_row[start:stop]
            for j in range(size):
                squared = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
                u[j] = min(squared, 3.99999999)
            if bend:
                for j in range(size):
                    u[j] /= 1 - bend * u[j]
            for j in range(size):
                chord, depth = _bits(u[j] + CHORD_OFFSET), _bits(level + levels[j])
                z_index = min(max((depth >> z_shift) - z_origin, 0), z_cells - 1)
                patch[j] = z_index * chord_cells + max((chord >> chord_shift) - chord_origin, 0)
                u[j] = (chord & chord_mask) * chord_unit
                v[j] = (depth & z_mask) * z_unit
            if len(waiting):
                for j in range(size):
                    if waiting[np.uint64(patch[j])]:
                        _merge_patch(coefficients, patch[j], pending, scratch)
            for j in range(0, size, 4):
                _four_bicubics(coefficients, patch, u, v, value, j)
            if spins[0] or spins[1]:
                for j in range(size):
                    value[j] *= _direction_factor(left, i, right, start + j, spins)
            offset = base[row]
            if one_each:
                target = out[offset + start : offset + stop]
                for j in range(size):
                    target[j] += weight * weights[j] * value[j]
            else:
                for j in range(size):
                    out[np.uint64(offset + columns[j])] += weight * weights[j] * value[j]


@njit(inline="always")
def _dot(left: Floats, i: int, a: int, right: Floats, j: int, b: int) -> float:
    return left[a, i] * right[b, j] + left[a + 1, i] * right[b + 1, j] + left[a + 2, i] * right[b + 2, j]


@njit(inline="always")
def _direction_factor(left: Floats, i: int, right: Floats, j: int, spins: tuple[int, int, int]) -> float:
    """What the horizontal derivatives leave beside a derivative of the kernel F(p . q).

    With the complex direction m = along + i across, a slope is Re(m . grad) and a curvature Re(m . grad)^2.
    No azimuth between the points enters, so coincident points and the poles are ordinary.
    """
    left_spin, right_spin, paired = spins
    outward = complex(_dot(left, i, 5, right, j, 0), _dot(left, i, 8, right, j, 0)) if left_spin else 1 + 0j
    inward = complex(_dot(left, i, 0, right, j, 5), _dot(left, i, 0, right, j, 8)) if right_spin else 1 + 0j
    here = 1 + 0j if left_spin == paired else outward if left_spin == paired + 1 else outward * outward
    there = 1 + 0j if right_spin == paired else inward if right_spin == paired + 1 else inward * inward
    if paired == 0:
        return here.real * there.real
    along = complex(_dot(left, i, 5, right, j, 5), _dot(left, i, 8, right, j, 5))
    across = complex(_dot(left, i, 5, right, j, 8), _dot(left, i, 8, right, j, 8))
    direct, mirrored = along + 1j * across, along - 1j * across
    if paired == 2:
        return (direct * direct + mirrored * mirrored).real
    return left_spin * right_spin * (here * (direct * there + mirrored * there.conjugate())).real / 2
