"""Looking into CasADi expressions, and rebuilding them with some operations replaced."""

from collections.abc import Callable, Collection, Iterator

import casadi as ca

KINKS = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX)
# Constant between their jumps.
STEPS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL)
# These jump too, and `as_steps` writes them in terms of the above.
SAWTOOTHS = (ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_COPYSIGN)

LOOKUP = "table_cell_"  # how the names of our own look-ups begin
_LONGEST_NAME = 60

# (the operation as it was, its operands as rebuilt) -> what stands in for it, or None to keep it
Replacement = Callable[[ca.SX, list[ca.SX]], ca.SX | None]


def stack(expressions: Collection[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *expressions)


def entries(vector: ca.SX) -> list[ca.SX]:
    return [vector[k] for k in range(vector.numel())]


def contains(expression: ca.SX, operations: Collection[int]) -> bool:
    listing = ca.Function("listing", [stack(ca.symvar(expression))], [expression])
    return any(listing.instruction_id(k) in operations for k in range(listing.n_instructions()))


def _operands(node: ca.SX) -> list[ca.SX]:
    owner = node.dep(0) if node.is_output() else node
    return [owner.dep(k) for k in range(owner.n_dep())]


def _nodes(expression: ca.SX) -> Iterator[tuple[ca.SX, list[ca.SX]]]:
    """Each operation with its operands, in topological order."""
    seen: set[int] = set()
    waiting: list[tuple[ca.SX, list[ca.SX] | None]] = [(entry, None) for entry in entries(expression)[::-1]]
    while waiting:
        node, operands = waiting.pop()
        if operands is not None:
            yield node, operands
        elif node.element_hash() not in seen and not node.is_leaf():
            seen.add(node.element_hash())
            operands = _operands(node)
            waiting += [(node, operands), *((operand, None) for operand in operands)]


def found_in(expression: ca.SX, operations: Collection[int]) -> list[ca.SX]:
    """The subexpressions that are one of these operations."""
    if not contains(expression, operations):
        return []
    return [node for node, _ in _nodes(expression) if node.op() in operations and not _rounds_a_lookup(node)]


def _rounds_a_lookup(node: ca.SX) -> bool:
    """See `tables.PiecewisePolynomial.value`."""
    return node.op() == ca.OP_FLOOR and any(
        each.is_output() and each.dep(0).which_function().name().startswith(LOOKUP) for each in _operands(node.dep(0))
    )


def rewritten(expression: ca.SX, replacement: Replacement) -> ca.SX:
    new: dict[int, ca.SX] = {}
    for node, operands in _nodes(expression):
        rebuilt = [new.get(operand.element_hash(), operand) for operand in operands]
        if (other := replacement(node, rebuilt)) is not None:
            new[node.element_hash()] = other
        elif any(operand.element_hash() in new for operand in operands):
            new[node.element_hash()] = applied(node, rebuilt)
    return stack([new.get(entry.element_hash(), entry) for entry in entries(expression)])


def applied(node: ca.SX, operands: list[ca.SX]) -> ca.SX:
    """The operation of `node` on other operands."""
    if not node.is_output():
        return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.op(), *operands)
    function, rest = node.dep(0).which_function(), iter(operands)
    shapes = map(function.sparsity_in, range(function.n_in()))
    results = function.call([ca.SX(shape, stack([next(rest) for _ in range(shape.nnz())])) for shape in shapes])
    return ca.SX([value for result in results for value in result.nonzeros()][node.which_output()])


def as_steps(expression: ca.SX) -> ca.SX:
    def replacement(node: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
        if node.op() not in SAWTOOTHS:
            return None
        a, b = operands
        if node.op() == ca.OP_COPYSIGN:
            return ca.fabs(a) * (1 - 2 * (b < 0))
        whole = ca.floor(a / b + 0.5) if node.op() == ca.OP_REMAINDER else ca.floor(a / b) + (a / b < 0)
        return a - b * whole

    return rewritten(expression, replacement) if contains(expression, SAWTOOTHS) else expression


def in_brief(expression: ca.SX) -> str:
    """The expression's text, shortened for a message."""
    text = str(expression)
    if expression.n_dep() == 2 and text[0] == "(":
        text = text[1:-1]
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."
