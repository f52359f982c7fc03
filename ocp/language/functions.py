"""A user's CasADi functions, expanded into the scalar operations that can be differentiated, analysed and compiled."""

import contextlib
from collections.abc import Sequence

import casadi as ca

from ocp.errors import InputError
from ocp.symbolic.expressions import contains, rewritten, stack

# What CasADi can do to scalar symbols, but does not when it expands an MX graph.
_BY_HAND = {
    ca.OP_INVERSE: ca.inv,
    ca.OP_DETERMINANT: ca.det,
    ca.OP_LOGSUMEXP: lambda values: ca.log(ca.sum1(ca.exp(values))),
}


def expanded(function: ca.Function, arguments: Sequence[ca.SX]) -> list[ca.SX]:
    """The function's results. The arguments must have the sparsity of its inputs."""
    if function.is_a("SXFunction"):
        return function.call(list(arguments), True)  # always inline
    if not function.is_a("MXFunction"):
        return _called(function, arguments, f"calls {function.name()!r}, a {function.class_name()}")
    work: dict[int, ca.SX] = {}
    results: list[list[ca.SX]] = [[] for _ in range(function.n_out())]
    for k in range(function.n_instructions()):
        node, code = function.instruction_MX(k), function.instruction_id(k)
        if code == ca.OP_INPUT:
            first = node.info()["offset"]
            values = [ca.SX(node.sparsity(), arguments[node.info()["ind"]].nz[first : first + node.nnz()])]
        else:
            shapes = [node.dep(index).sparsity() for index in range(node.n_dep())]
            places = zip(function.instruction_input(k), shapes, strict=True)
            operands = [ca.project(work[place], shape) if shape.nnz() else ca.SX(shape) for place, shape in places]
            if code == ca.OP_OUTPUT:
                results[node.info()["ind"]] += operands[0].nonzeros()
                continue
            values = _operation(function, node, operands)
        work.update(zip(function.instruction_output(k), values, strict=True))
    return [ca.SX(function.sparsity_out(k), stack(each)) for k, each in enumerate(results)]


def _operation(owner: ca.Function, node: ca.MX, operands: list[ca.SX]) -> list[ca.SX]:
    if node.is_call():
        return expanded(node.which_function(), operands)
    if node.op() in _BY_HAND:
        return [_BY_HAND[node.op()](*operands)]
    symbols = [ca.MX.sym(f"operand_{k}", each.sparsity()) for k, each in enumerate(operands)]
    alone = ca.Function(owner.name(), symbols, node.eval_mx(symbols))
    try:
        return _called(alone, operands, f"holds an operation with no scalar form, {str(node)[:60]}")
    except InputError:
        if node.op() != ca.OP_SOLVE:
            raise
        load, matrix = operands
        return [ca.solve(matrix.T if node.info()["tr"] else matrix, load)]


def _called(function: ca.Function, arguments: Sequence[ca.SX], fault: str) -> list[ca.SX]:
    try:
        return function.call([ca.SX(each) for each in arguments])
    except RuntimeError:
        raise InputError(
            f"The function cannot be expanded, because it {fault}. Write that part with arithmetic, casadi.solve, "
            "casadi.if_else or casadi.interpolant."
        ) from None


def inlined(expression: ca.SX) -> ca.SX:
    """A column with the functions that CasADi left as calls expanded, where they can be."""
    calls: dict[int, list[ca.SX]] = {}

    def replacement(node: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
        if not node.is_output():
            return None
        function, key, rest = node.dep(0).which_function(), node.dep(0).element_hash(), iter(operands)
        if key not in calls and (function.is_a("MXFunction") or function.is_a("SXFunction")):
            shapes = map(function.sparsity_in, range(function.n_in()))
            arguments = [ca.SX(shape, stack([next(rest) for _ in range(shape.nnz())])) for shape in shapes]
            with contextlib.suppress(InputError):
                calls[key] = [value for result in expanded(function, arguments) for value in result.nonzeros()]
        return ca.SX(calls[key][node.which_output()]) if key in calls else None

    return rewritten(expression, replacement) if contains(expression, [ca.OP_CALL]) else expression
