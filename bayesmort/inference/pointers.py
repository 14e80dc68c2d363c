"""Numba glue for passing arrays and functions by address, which is how nutpie calls a density."""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

# Every compiled graph has this signature: addresses of the input, the output and its data table; 1 means success.
ENTRY_SIGNATURE = numba.int64(numba.int64, numba.int64, numba.int64)


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return numba.types.voidptr(address), generate


@intrinsic
def call_entry(typing_context: Any, entry: Any, source: Any, target: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = cgutils.ir.IntType(64)
        function = builder.inttoptr(arguments[0], cgutils.ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(function, arguments[1:])

    return numba.int64(numba.int64, numba.int64, numba.int64, numba.int64), generate
