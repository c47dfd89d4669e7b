"""A Numba type for several numbers side by side, one a replicate, on which every operation is a vector one.

Code written with it reads like NumPy, and is vector code whatever LLVM's loop vectoriser would have made of
it. Each operation is a single IEEE operation that is never fused or reordered, so a lane's result does not
depend on the processor or on its neighbours. A plain number beside a vector is spread over the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from seston.stochastic.jit.sizes import BLOCK, WIDTH

Vector = Any
Pointer = Any


class Lanes(types.Type):
    """The type of a vector of `width` numbers."""

    def __init__(self, element: Any, width: int) -> None:
        self.element = element
        self.width = width
        super().__init__(f"lanes({element}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """The LLVM vector that holds a value of the type `Lanes`."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


_I32 = ir.IntType(32)


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """Emits code that copies a plain number of the type `given` into every lane. A vector stays as it is."""
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, lanes.element), _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes.width), None))


def _lanewise(emit: Callable[..., Any], *, gives: Any = None, function: Any = None) -> Any:
    """Teaches Numba an operation on vectors of one kind, given how to emit it. Gives the function to call.

    `gives` is the result's element type, if that is another. `function` is an operator to overload, if there is one.
    """

    def only_compiled(*arguments: Vector) -> Vector:
        raise TypeError("Vector operations exist only in compiled code.")

    function = function or only_compiled

    class Typing(AbstractTemplate):
        """The rule that gives the type of the operation's result."""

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
        vectors = [_spread(context, builder, value, kind, lanes) for value, kind in pairs]
        return emit(builder, *vectors)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, Lanes, types.VarArg(types.Any))(lower)
    lower_builtin(function, types.Number, Lanes, types.VarArg(types.Any))(lower)
    return function


def _is_float(vector: Any) -> bool:
    return not isinstance(vector.type.element, ir.IntType)


def _instruction(for_floats: str | None, for_integers: str | None) -> Callable[..., Any]:
    """Gives the emitter of an LLVM instruction, which has one name for floats and another for integers."""

    def emit(builder: Any, *vectors: Any) -> Any:
        name = for_floats if _is_float(vectors[0]) else for_integers
        return getattr(builder, str(name))(*vectors)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    """Gives the emitter of a comparison. As in Python, only != holds for NaN."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        if not _is_float(a):
            return builder.icmp_unsigned(sign, a, b)
        if sign == "!=":
            return builder.fcmp_unordered(sign, a, b)
        return builder.fcmp_ordered(sign, a, b)

    return emit


def _llvm(name: str) -> Callable[..., Any]:
    """Gives the emitter of a call to one of LLVM's own functions."""

    def emit(builder: Any, *vectors: Any) -> Any:
        kind = vectors[0].type
        signature = ir.FunctionType(kind, [kind] * len(vectors))
        full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), vectors)

    return emit


# For each of Python's operators: the instruction for floats, and that for integers.
_INSTRUCTIONS = {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", None),
    "and_": (None, "and_"),
    "or_": (None, "or_"),
    "xor": (None, "xor"),
    "invert": (None, "not_"),
    "lshift": (None, "shl"),
    "rshift": (None, "lshr"),
    "neg": ("fneg", "neg"),
}
for _name, _instructions in _INSTRUCTIONS.items():
    _lanewise(_instruction(*_instructions), function=getattr(operator, _name))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _lanewise(_comparison(_sign), gives=types.boolean, function=getattr(operator, _name))

fma = _lanewise(_llvm("fma"))
sqrt = _lanewise(_llvm("sqrt"))
floor = _lanewise(_llvm("floor"))
ceil = _lanewise(_llvm("ceil"))
rint = _lanewise(_llvm("rint"))
fabs = _lanewise(_llvm("fabs"))
# As Python's own, these give the first argument when either is NaN.
minimum = _lanewise(lambda builder, a, b: builder.select(_comparison("<")(builder, b, a), b, a))
maximum = _lanewise(lambda builder, a, b: builder.select(_comparison(">")(builder, b, a), b, a))


def from_libm(name: str) -> Any:
    """Gives a function of the C library, applied to one lane after another. That is correct, but not quick."""

    def emit(builder: Any, *vectors: Any) -> Any:
        double = ir.DoubleType()
        signature = ir.FunctionType(double, [double] * len(vectors))
        scalar_function = cgutils.get_or_insert_function(builder.module, signature, name)
        inputs = [cgutils.alloca_once_value(builder, vector) for vector in vectors]
        result = cgutils.alloca_once_value(builder, vectors[0])

        def address_of_lane(slot: Any, lane: Any) -> Any:
            return builder.gep(builder.bitcast(slot, double.as_pointer()), [lane])

        with cgutils.for_range(builder, _I32(vectors[0].type.count)) as loop:
            sources = [address_of_lane(slot, loop.index) for slot in inputs]
            target = address_of_lane(result, loop.index)
            arguments = [builder.load(source) for source in sources]
            builder.store(builder.call(scalar_function, arguments), target)
        return builder.load(result)

    return _lanewise(emit)


def _conversion(element: Any, width: int = WIDTH, *, keep_bits: bool = False) -> Any:
    """Gives a function that converts values, or with `keep_bits` reads the same bits as another type.

    Integers convert as signed. A plain number becomes a vector of `width`.
    """

    def convert(_typing: Any, given: Any) -> Any:
        lanes = Lanes(element, getattr(given, "width", width))

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            if not isinstance(given, Lanes):
                return _spread(context, builder, values[0], given, lanes)
            wider = lanes.element.bitwidth > given.element.bitwidth
            if keep_bits or given == lanes:
                instruction = builder.bitcast
            elif _is_float(values[0]):
                instruction = builder.fpext if wider else builder.fptrunc
            elif isinstance(lanes.element, types.Float):
                instruction = builder.sitofp
            else:
                instruction = builder.zext if wider else builder.trunc
            return instruction(values[0], context.get_value_type(lanes))

        return lanes(given), lower

    return intrinsic(convert)


double = _conversion(types.float64)
single = _conversion(types.float32)
long = _conversion(types.uint64)
word = _conversion(types.uint32)
double_of_bits = _conversion(types.float64, keep_bits=True)
single_of_bits = _conversion(types.float32, keep_bits=True)
bits_of_double = _conversion(types.uint64, keep_bits=True)
bits_of_single = _conversion(types.uint32, keep_bits=True)


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Chooses lane by lane, as `np.where` does. Two plain numbers give a vector of doubles."""
    vector_types = [kind for kind in (chosen, otherwise) if isinstance(kind, Lanes)]
    lanes = vector_types[0] if vector_types else Lanes(types.float64, mask.width)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if_set = _spread(context, builder, values[1], signature.args[1], lanes)
        if_clear = _spread(context, builder, values[2], signature.args[2], lanes)
        return builder.select(values[0], if_set, if_clear)

    return lanes(mask, chosen, otherwise), lower


@intrinsic
def polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """Evaluates a polynomial whose coefficients come lowest power first.

    Odd and even powers are summed apart, which halves the wait for the result.
    """

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        variable = values[0]
        numbers = cgutils.unpack_tuple(builder, values[1])
        terms = [_spread(context, builder, number, coefficients.dtype, x) for number in numbers]
        square = builder.fmul(variable, variable)
        emit_fma = _llvm("fma")

        def in_powers_of_square(some_terms: list[Any]) -> Any:
            total = some_terms[-1]
            for term in reversed(some_terms[:-1]):
                total = emit_fma(builder, total, square, term)
            return total

        odd = in_powers_of_square(terms[1::2])
        even = in_powers_of_square(terms[2::2])
        return emit_fma(builder, emit_fma(builder, even, variable, odd), variable, terms[0])

    return x(x, coefficients), lower


@intrinsic
def flags(_typing: Any, mask: Any) -> Any:
    """Gives a mask as the bits of an integer, which is zero if no lane is set."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), lower


def table_operations(width: int, row_length: int) -> tuple[Any, Any, Any, Any]:
    """Gives `at`, `load`, `store` and `double`, for vectors of this width in tables whose rows have this length."""

    def address(context: Any, builder: Any, values: Any, lanes: Lanes | None = None) -> Any:
        table, row, column = values[:3]
        offset = builder.add(builder.mul(row, row.type(row_length)), column)
        place = builder.gep(table, [offset])
        return builder.bitcast(place, context.get_value_type(lanes).as_pointer()) if lanes else place

    def at(_typing: Any, table: Any, row: Any, column: Any) -> Any:
        """Gives the address of one place in a table."""

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return address(context, builder, values)

        return table(table, types.int64, types.int64), lower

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
    """Reads an integer as the address of numbers of a NumPy type."""
    kind = types.CPointer(element.instance_type)

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(address, element), lower
