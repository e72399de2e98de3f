"""Adding short rows of floats in compiled code.

The compiler's own vector loops pay off only on long rows. On rows of 32 they took several times as long as
these, which name the width to LLVM.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def adder(width: int) -> Any:
    """A compiled `add(out, i, source, j, factor)`, which adds `factor` times row `j` to row `i`.

    Both arrays must be C-contiguous float32. In one of a single dimension, a row starts at that element.
    Indices are not checked.
    """
    row_type = ir.VectorType(ir.FloatType(), width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(at: int) -> Any:
            kind = signature.args[at]
            data = context.make_array(kind)(context, builder, values[at]).data
            start = builder.mul(values[at + 1], values[at + 1].type(width if kind.ndim == 2 else 1))
            return builder.bitcast(builder.gep(data, [start]), row_type.as_pointer())

        out, source = row(0), row(2)
        first = builder.insert_element(row_type(ir.Undefined), values[4], ir.IntType(32)(0))
        factor = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)([0] * width))
        scaled = builder.fmul(builder.load(source, align=4), factor)
        builder.store(builder.fadd(builder.load(out, align=4), scaled), out, align=4)
        return context.get_dummy_value()

    def add(typing_context: Any, out: Any, i: Any, source: Any, j: Any, factor: Any) -> Any:
        if all(array.dtype == types.float32 and array.layout == "C" for array in (out, source)):
            return types.void(out, types.intp, source, types.intp, types.float32), generate
        return None

    return intrinsic(add)
