"""Short LLVM source for reading and writing arrays, which is most of what compiled code does.

Numba writes about fifty instructions for `record.array[index]`, and LLVM then has to remove all but a few. These are
those few. Whatever is not a contiguous array with whole-number indices is left to Numba.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, lowering, types

_INDEX = ir.IntType(64)


class ShortLowering(lowering.Lower):
    def lower_expr(self, result: Any, expression: Any) -> Any:
        owner = self.typeof(expression.value.name) if expression.op == "getattr" else None
        if not isinstance(owner, types.Record) or not isinstance(result, types.NestedArray):
            return super().lower_expr(result, expression)
        record, element = self.loadvar(expression.value.name), self.context.get_data_type(result.dtype)
        data = cgutils.get_record_member(self.builder, record, owner.offset(expression.attr), element)
        size, shape = self.context.get_abi_sizeof(element), result.shape
        fields = {"nitems": math.prod(shape), "itemsize": size, "shape": shape, "strides": result.strides}
        model = self.context.data_model_manager[result]
        constant = model.get_value_type()([fields.get(name) for name in model._fields])
        return model.set(self.builder, constant, data, "data")

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """A square is one product, where Numba would compile and call a loop."""
        base, power = self.typeof(expression.lhs.name), self.typeof(expression.rhs.name)
        if operation is operator.pow and base == result == types.float64 and power == types.literal(2):
            value = self.loadvar(expression.lhs.name)
            return self.builder.fmul(value, value)
        return super().lower_binop(result, expression, operation)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (place := self._place(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        return self.context.cast(self.builder, self.builder.load(place), signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(array.name), self.typeof(value.name)
        if not isinstance(given, types.Number) or (place := self._place(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, kind.dtype)
        return self.builder.store(item, place)

    def _place(self, array: Any, index: Any) -> Any:
        """The address of one number in a contiguous array; None for any other kind of indexing."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number)
            and (kind.layout, kind.ndim, kind.aligned) == ("C", len(kinds), True)
            and all(isinstance(each, types.Integer) and each.signed for each in kinds)
        ):
            return None
        model, whole, indices = (
            self.context.data_model_manager[kind],
            self.loadvar(array.name),
            self.loadvar(index.name),
        )
        offset = None
        for axis, each in enumerate(kinds):
            length = builder.extract_value(whole, [model.get_field_position("shape"), axis])
            at = self.context.cast(
                builder, builder.extract_value(indices, axis) if is_tuple else indices, each, types.intp
            )
            at = builder.select(builder.icmp_signed("<", at, _INDEX(0)), builder.add(at, length), at)
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(model.get(builder, whole, "data"), [offset])
