"""A Numba type for several numbers side by side, one a replicate, on which every operation is a vector one.

Code written with it reads like NumPy, and is vector code whatever LLVM's loop vectoriser would have made of
it. Each operation is a single IEEE operation that is never fused or reordered, so a lane's result does not
depend on the processor or on its neighbours. A plain number beside a vector is spread over the lanes.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from seston.stochastic.jit.sizes import BLOCK, WIDTH

Vector = Any
Pointer = Any

OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
inlined = njit(forceinline=True, **OPTIONS)
compiled = njit(**OPTIONS)


class Lanes(types.Type):
    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(f"lanes({element}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


_ELEMENTS = (types.float64, types.float32, types.uint64, types.uint32)
_I32 = ir.IntType(32)


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, lanes.element), _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes.width), None))


def _lanewise(emit: Callable[..., Any], *, gives: Any = None, function: Any = None) -> Any:
    """Teaches Numba an operation on vectors of one kind, given how to emit it."""

    def only_compiled(*arguments: Vector) -> Vector:
        raise TypeError("Vector operations exist only in compiled code.")

    function = function or only_compiled

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            kinds = {kind for kind in arguments if isinstance(kind, Lanes)}
            if len(kinds) != 1:
                return None
            kind = kinds.pop()
            return Lanes(gives or kind.element, kind.width)(*arguments)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = next(kind for kind in signature.args if isinstance(kind, Lanes))
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, lanes) for value, kind in pairs))

    infer_global(function, types.Function(Typing))
    lower_builtin(function, Lanes, types.VarArg(types.Any))(lower)
    lower_builtin(function, types.Number, Lanes, types.VarArg(types.Any))(lower)
    return function


def _is_float(vector: Any) -> bool:
    return not isinstance(vector.type.element, ir.IntType)


def _instruction(for_floats: str | None, for_integers: str | None) -> Callable[..., Any]:
    return lambda builder, a, *b: getattr(builder, str(for_floats if _is_float(a) else for_integers))(a, *b)


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        if not _is_float(a):
            return builder.icmp_unsigned(sign, a, b)
        return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)

    return emit


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = vectors[0].type
        signature = ir.FunctionType(kind, [kind] * len(vectors))
        full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), vectors)

    return emit


_INSTRUCTIONS = {
    "add": ("fadd", "add"), "sub": ("fsub", "sub"), "mul": ("fmul", "mul"), "truediv": ("fdiv", None),
    "and_": (None, "and_"), "or_": (None, "or_"), "xor": (None, "xor"), "invert": (None, "not_"),
    "lshift": (None, "shl"), "rshift": (None, "lshr"), "neg": ("fneg", "neg"),
}  # fmt: skip
for _name, _instructions in _INSTRUCTIONS.items():
    _lanewise(_instruction(*_instructions), function=getattr(operator, _name))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _lanewise(_comparison(_sign), gives=types.boolean, function=getattr(operator, _name))

fma, sqrt, floor, ceil, rint, fabs = map(_lanewise, map(_llvm, ("fma", "sqrt", "floor", "ceil", "rint", "fabs")))
# As Python's own, these give the first argument when either is NaN.
minimum = _lanewise(lambda builder, a, b: builder.select(_comparison("<")(builder, b, a), b, a))
maximum = _lanewise(lambda builder, a, b: builder.select(_comparison(">")(builder, b, a), b, a))


def from_libm(name: str) -> Any:
    """A function of the C library, applied to one lane after another: correct, but not quick."""

    def emit(builder: Any, *vectors: Any) -> Any:
        double = ir.DoubleType()
        scalar = cgutils.get_or_insert_function(builder.module, ir.FunctionType(double, [double] * len(vectors)), name)
        *inputs, result = (cgutils.alloca_once_value(builder, vector) for vector in (*vectors, vectors[0]))
        with cgutils.for_range(builder, _I32(vectors[0].type.count)) as loop:
            *sources, target = (
                builder.gep(builder.bitcast(slot, double.as_pointer()), [loop.index]) for slot in (*inputs, result)
            )
            builder.store(builder.call(scalar, [builder.load(source) for source in sources]), target)
        return builder.load(result)

    return _lanewise(emit)


def _conversion(element: Any, width: int = WIDTH, *, keep_bits: bool = False) -> Any:
    """Converts values, or with `keep_bits` reads the same bits as another type. Integers convert as signed.

    A plain number becomes a vector of `width`.
    """

    def convert(_typing: Any, given: Any) -> Any:
        lanes = Lanes(element, getattr(given, "width", width))

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            if not isinstance(given, Lanes):
                return _spread(context, builder, values[0], given, lanes)
            wider = lanes.element.bitwidth > given.element.bitwidth
            if keep_bits or given == lanes:
                how = builder.bitcast
            elif _is_float(values[0]):
                how = builder.fpext if wider else builder.fptrunc
            elif isinstance(lanes.element, types.Float):
                how = builder.sitofp
            else:
                how = builder.zext if wider else builder.trunc
            return how(values[0], context.get_value_type(lanes))

        return lanes(given), lower

    return intrinsic(convert)


double, single, long, word = map(_conversion, _ELEMENTS)
double_of_bits, single_of_bits, bits_of_double, bits_of_single = (
    _conversion(element, keep_bits=True) for element in _ELEMENTS
)


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    lanes = next((kind for kind in (chosen, otherwise) if isinstance(kind, Lanes)), Lanes(types.float64, mask.width))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_spread(context, builder, values[n], signature.args[n], lanes) for n in (1, 2))
        return builder.select(values[0], a, b)

    return lanes(mask, chosen, otherwise), lower


@intrinsic
def polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """Lowest power first. Odd and even powers are summed apart, which halves the wait for the result."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first, *terms = (
            _spread(context, builder, term, coefficients.dtype, x) for term in cgutils.unpack_tuple(builder, values[1])
        )
        add, square = partial(_llvm("fma"), builder), builder.fmul(values[0], values[0])
        odd, even = (reduce(lambda total, term: add(total, square, term), terms[n::2][::-1]) for n in (0, 1))
        return add(add(even, values[0], odd), values[0], first)

    return x(x, coefficients), lower


@intrinsic
def flags(_typing: Any, mask: Any) -> Any:
    """A mask as the bits of an integer, which is zero if no lane is set."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), lower


def table_operations(width: int, row_length: int) -> tuple[Any, Any, Any, Any]:
    """`at`, `load`, `store` and `double`, for vectors of this width in tables whose rows have this length."""

    def address(context: Any, builder: Any, values: Any, lanes: Lanes | None = None) -> Any:
        table, row, column = values[:3]
        found = builder.gep(table, [builder.add(builder.mul(row, row.type(row_length)), column)])
        return builder.bitcast(found, context.get_value_type(lanes).as_pointer()) if lanes else found

    def at(_typing: Any, table: Any, row: Any, column: Any) -> Any:
        """The address of one place in a table."""
        return table(table, types.int64, types.int64), lambda context, builder, _, values: address(
            context, builder, values
        )

    def load(_typing: Any, table: Any, row: Any, column: Any) -> Any:
        lanes = Lanes(table.dtype, width)

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.load(address(context, builder, values, lanes), align=4)

        return lanes(table, types.int64, types.int64), lower

    def store(_typing: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
        lanes = Lanes(table.dtype, width)

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            vector = _spread(context, builder, values[3], value, lanes)
            builder.store(vector, address(context, builder, values, lanes), align=4)
            return context.get_dummy_value()

        return types.none(table, types.int64, types.int64, value), lower

    return intrinsic(at), intrinsic(load), intrinsic(store), _conversion(types.float64, width)


at, load, store, _ = table_operations(WIDTH, BLOCK)


@intrinsic
def is_raised(_typing: Any, flag: Any) -> Any:
    """Reads a flag that another thread may raise, afresh each time."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = builder.load_atomic(values[0], "monotonic", 8)
        return builder.icmp_signed("!=", value, value.type(0))

    return types.boolean(flag), lower


@intrinsic
def invoke(_typing: Any, address: Any, arguments: Any) -> Any:
    """Calls a routine that was compiled apart, so that it is compiled once for all models."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        passed = cgutils.unpack_tuple(builder, values[1])
        routine = ir.FunctionType(ir.IntType(64), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], routine.as_pointer()), passed)

    return types.int64(address, arguments), lower


@intrinsic
def pointer(_typing: Any, address: Any, element: Any) -> Any:
    """An integer as the address of numbers of a NumPy type."""
    kind = types.CPointer(element.instance_type)

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(address, element), lower
