"""CasADi expressions as machine code.

The instructions are written as LLVM source and go straight to Numba's back end, llvmlite. Passing them through
Numba's Python front end gives the same code far more slowly. Only operation codes and numbers enter the source.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import llvmlite.binding as llvm

from formulations.machine_code import cache as disk
from formulations.machine_code.jit import LANES
from formulations.machine_code.notices import announce
from ocp.budget import preparation
from ocp.errors import UnsupportedError
from ocp.statement import Array
from ocp.symbolic.tables import KNOWN

_LONGEST_OPTIMISED = 2500  # operations; optimising more, as a singular arc may have, takes longer than it will run
_LINES_A_SECOND = 8000  # that LLVM optimises
_FLAGS = "contract nsz arcp"
_VECTOR = f"<{LANES} x double>"
_ARITHMETIC = {
    ca.OP_ADD: "fadd {flags} double {a}, {b}",
    ca.OP_SUB: "fsub {flags} double {a}, {b}",
    ca.OP_MUL: "fmul {flags} double {a}, {b}",
    ca.OP_DIV: "fdiv {flags} double {a}, {b}",
    ca.OP_NEG: "fneg double {a}",
    ca.OP_SQ: "fmul {flags} double {a}, {a}",
    ca.OP_TWICE: "fadd {flags} double {a}, {a}",
    ca.OP_INV: "fdiv {flags} double 1.0, {a}",
    ca.OP_FMOD: "frem double {a}, {b}",
}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = ("sqrt", "sin", "cos", "exp", "log", "pow", "fabs", "floor", "ceil", "copysign")
_LIBRARY = "tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf log1p expm1 hypot remainder"
_CALLS = (
    {getattr(ca, f"OP_{name.upper()}"): f"llvm.{name}.f64" for name in _INTRINSICS}
    | {getattr(ca, f"OP_{name.upper()}"): name for name in _LIBRARY.split()}
    | {ca.OP_CONSTPOW: "llvm.pow.f64", ca.OP_FMIN: "llvm.minnum.f64", ca.OP_FMAX: "llvm.maxnum.f64"}
)

_engines: list[Any] = []  # the code lives as long as its engine


class Equation(NamedTuple):
    """A vector to compute, and whether it also carries sensitivities.

    One that is `in_lanes` instead takes LANES points at once, with a row of `source` for each of their values, and adds
    its own rows to `result`: a term of a quadrature.
    """

    expression: ca.SX
    differentiate: bool
    in_lanes: bool = False


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


@preparation()
def compile_functions(
    source: ca.SX, numbers: ca.SX, equations: Sequence[Equation], longest: int = _LONGEST_OPTIMISED
) -> list[int]:
    """The addresses of C functions `f(source, numbers, result, blocks)`, one for each equation.

    `source` and `result` hold their values, padded to a multiple of LANES, then `blocks` blocks of sensitivities.
    A block has LANES columns for each value. The result's blocks are the Jacobian times the source's.
    """
    is_long = [ca.n_nodes(equation.expression) > longest for equation in equations]
    addresses = {}
    for kind in set(is_long):
        group = [each for each, own in zip(equations, is_long, strict=True) if own == kind]
        addresses[kind] = iter(_load(source, numbers, group, optimise=not kind))
    return [next(addresses[kind]) for kind in is_long]


def _load(source: ca.SX, numbers: ca.SX, equations: Sequence[Equation], optimise: bool) -> list[int]:
    listing = ca.Function("listing", [source, numbers], [equation.expression for equation in equations])
    with open(__file__, "rb") as this_file:
        key = disk.key_for(this_file.read(), listing.serialize(), str([equation[1:] for equation in equations]))
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=disk.host_features(), opt=2 * optimise, codemodel="jitdefault", jit=True
    )
    code = disk.load(key)
    if code is None:
        declarations: set[str] = set()
        bodies = [_function(f"f{k}", source, numbers, equation, declarations) for k, equation in enumerate(equations)]
        seconds = sum(body.count("\n") for body in bodies) // _LINES_A_SECOND
        if optimise and seconds >= 3:
            announce("the equations", seconds)
        module = llvm.parse_assembly("\n".join([*bodies, *sorted(declarations)]))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        code = machine.emit_object(module)
        disk.store(key, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append((engine, code))
    return [engine.get_function_address(f"f{k}") for k in range(len(equations))]


class _Body:
    """The lines of one function, in static single assignment."""

    def __init__(self, declarations: set[str], in_lanes: bool) -> None:
        self.in_lanes = in_lanes
        self.lines: list[str] = []
        self.declarations = declarations

    def value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def spread(self, scalar: str) -> str:
        first = self.value(f"insertelement {_VECTOR} undef, double {scalar}, i32 0")
        return self.value(f"shufflevector {_VECTOR} {first}, {_VECTOR} undef, <{LANES} x i32> zeroinitializer")

    def load(self, array: str, index: int) -> str:
        if self.in_lanes and array == "%source":
            return self.value(f"load {_VECTOR}, ptr {self.address(array, index * LANES)}, align 8")
        value = self.value(f"load double, ptr {self.address(array, index)}")
        return self.spread(value) if self.in_lanes else value

    def store(self, value: str, index: int) -> None:
        place = self.address("%result", index * (LANES if self.in_lanes else 1))
        if self.in_lanes:
            value = self.value(
                f"fadd {_FLAGS} {_VECTOR} {self.value(f'load {_VECTOR}, ptr {place}, align 8')}, {value}"
            )
        self.lines.append(f"store {_VECTOR if self.in_lanes else 'double'} {value}, ptr {place}, align 8")

    def lanes_operation(self, code: int, operands: list[str]) -> str:
        """Arithmetic and square roots only."""
        if code == ca.OP_SQRT:
            self.declarations.add(f"declare {_VECTOR} @llvm.sqrt.v{LANES}f64({_VECTOR})")
            return self.value(f"call {_VECTOR} @llvm.sqrt.v{LANES}f64({_VECTOR} {operands[0]})")
        if code == ca.OP_INV:
            code, operands = ca.OP_DIV, [self.spread("1.0"), operands[0]]
        return self.value(
            _ARITHMETIC[code].replace("double", _VECTOR).format(flags=_FLAGS, a=operands[0], b=operands[-1])
        )

    def address(self, array: str, offset: int | str) -> str:
        return self.value(f"getelementptr double, ptr {array}, i64 {offset}")

    def cell_of(self, key: str, point: list[str]) -> str:
        """The address of a table's row for `point`, by a binary search without branches on each axis."""
        if (table := KNOWN.get(key)) is None:
            raise UnsupportedError(f"The equations call the function {key!r}, which cannot be compiled.")
        cell = "0"
        for axis, (knots, value) in enumerate(zip(table.knots, point, strict=True)):
            array, found, left = self.constants(f"{key}_{axis}", knots), "0", len(knots) - 1
            while left > 1:
                middle = self.value(f"add i64 {found}, {left // 2}")
                is_past = self.value(
                    f"fcmp ole double {self.value(f'load double, ptr {self.address(array, middle)}')}, {value}"
                )
                found, left = self.value(f"select i1 {is_past}, i64 {middle}, i64 {found}"), left - left // 2
            cell = self.value(f"add i64 {found}, {self.value(f'mul i64 {cell}, {len(knots) - 1}')}")
        return self.address(self.constants(key, table.cells), self.value(f"mul i64 {cell}, {table.cells.shape[1]}"))

    def constants(self, name: str, values: Array) -> str:
        data = "\\" + values.astype(float).tobytes().hex("\\")
        self.declarations.add(f'@{name} = private constant [{8 * values.size} x i8] c"{data}", align 8')
        return f"@{name}"

    def is_true(self, operand: str) -> str:
        return self.value(f"fcmp une double {operand}, 0.0")

    def as_number(self, truth: str) -> str:
        return self.value(f"uitofp i1 {truth} to double")

    def operation(self, code: int, operands: list[str]) -> str:
        a, b = operands[0], operands[-1]
        if code in _ARITHMETIC:
            return self.value(_ARITHMETIC[code].format(flags=_FLAGS, a=a, b=b))
        if code in _COMPARISONS:
            return self.as_number(self.value(f"fcmp {_COMPARISONS[code]} double {a}, {b}"))
        if code in _CALLS:
            self.declarations.add(f"declare double @{_CALLS[code]}({', '.join('double' for _ in operands)})")
            return self.value(f"call double @{_CALLS[code]}({', '.join(f'double {x}' for x in operands)})")
        if code == ca.OP_IF_ELSE_ZERO:
            return self.value(f"select i1 {self.is_true(a)}, double {b}, double 0.0")
        if code == ca.OP_NOT:
            return self.operation(ca.OP_EQ, [a, "0.0"])
        if code in (ca.OP_AND, ca.OP_OR):
            word = "and" if code == ca.OP_AND else "or"
            return self.as_number(self.value(f"{word} i1 {self.is_true(a)}, {self.is_true(b)}"))
        if code == ca.OP_SIGN:
            return self.operation(ca.OP_SUB, [self.operation(ca.OP_LT, pair) for pair in (["0.0", a], [a, "0.0"])])
        name = next((name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code), code)
        raise UnsupportedError(f"The equations use CasADi's operation {name}, which cannot be compiled.")


def _function(name: str, source: ca.SX, numbers: ca.SX, equation: Equation, declarations: set[str]) -> str:
    expression = ca.cse(ca.densify(equation.expression))
    jacobian = ca.SX(expression.numel(), source.numel())
    if equation.differentiate:
        jacobian = ca.sparsify(ca.jacobian(expression, source))
    listing = ca.Function(name, [source, numbers], [expression, jacobian], {"cse": True})
    body = _Body(declarations, equation.in_lanes)
    operation = body.lanes_operation if equation.in_lanes else body.operation
    registers: dict[int, str] = {}
    derivatives: dict[int, str] = {}
    nodes = listing.instructions_sx().nonzeros() if listing.find_functions() else []
    calls = [node.which_function().name() for node in nodes if node.is_call()]
    for k in range(listing.n_instructions()):
        code, inputs, outputs = listing.instruction_id(k), listing.instruction_input(k), listing.instruction_output(k)
        if code == ca.OP_CONST:
            constant = "0x" + struct.pack(">d", listing.instruction_constant(k)).hex()
            registers[outputs[0]] = body.spread(constant) if equation.in_lanes else constant
        elif code == ca.OP_INPUT:
            registers[outputs[0]] = body.load(("%source", "%numbers")[inputs[0]], inputs[1])
        elif code == ca.OP_CALL:
            row = body.cell_of(calls.pop(0), [registers[index] for index in inputs])
            registers |= {index: body.load(row, column) for column, index in enumerate(outputs) if index >= 0}
        elif code != ca.OP_OUTPUT:
            registers[outputs[0]] = operation(code, [registers[index] for index in inputs])
        elif outputs[0] == 0:
            body.store(registers[inputs[0]], outputs[1])
        else:
            derivatives[outputs[1]] = registers[inputs[0]]
    if equation.differentiate:
        _multiply_blocks(body, jacobian.sparsity(), derivatives)
    header = (
        f"define void @{name}(ptr noalias %source, ptr noalias %numbers, ptr noalias %result, i64 %blocks) nounwind"
    )
    return "\n".join([header + " {", "entry:", *body.lines, "ret void", "}"])


def _multiply_blocks(body: _Body, pattern: ca.Sparsity, derivatives: dict[int, str]) -> None:
    body.lines += [f"br i1 {body.value('icmp sgt i64 %blocks, 0')}, label %loop, label %done", "loop:"]
    block = body.value("phi i64 [0, %entry], [%next, %loop]")

    def block_start(array: str, count: int) -> str:
        return body.address(body.address(array, padded(count)), body.value(f"mul i64 {block}, {count * LANES}"))

    source, result = block_start("%source", pattern.size2()), block_start("%result", pattern.size1())
    totals: dict[int, str] = {}
    for entry, (row, column) in enumerate(zip(*pattern.get_triplet(), strict=True)):
        lanes = body.value(f"load {_VECTOR}, ptr {body.address(source, column * LANES)}, align 8")
        term = body.value(f"fmul {_FLAGS} {_VECTOR} {body.spread(derivatives[entry])}, {lanes}")
        totals[row] = body.value(f"fadd {_FLAGS} {_VECTOR} {totals[row]}, {term}") if row in totals else term
    for row in range(pattern.size1()):
        place = body.address(result, row * LANES)
        body.lines.append(f"store {_VECTOR} {totals.get(row, 'zeroinitializer')}, ptr {place}, align 8")
    body.lines.append(f"%next = add i64 {block}, 1")
    body.lines += [f"br i1 {body.value('icmp slt i64 %next, %blocks')}, label %loop, label %done", "done:"]
