"""Compiling each stretch of a program as one function of machine code.

On a CPU, XLA makes a function of every fused operation and dispatches them one at a time, partly on other threads. A
search's operations take under a microsecond each, so that costs more than they do, both to compile and to run. XLA
already joins the operations of a tiny loop, by marking a call to it. This gives the same mark to stretches of any size.
"""

import math
from itertools import count, groupby
from typing import Any, NamedTuple

from jaxlib.mlir import ir
from jaxlib.mlir.dialects import stablehlo

_MARKS = {"inlineable": "false", "xla_cpu_small_call": "true"}
_DIALECTS = ("stablehlo", "chlo", "func")
_NEED_THE_RUNTIME = {"custom_call", "composite", "scatter", "select_and_scatter", "sort", "top_k", "fft", "convolution"}
_FEWEST_OPERATIONS = 4
# In multiplications. A larger product of matrices is left to XLA's library.
_LARGEST_PRODUCT = 20_000


class _Use(NamedTuple):
    operation: Any
    position: int
    value: Any


class _Step(NamedTuple):
    operation: Any
    can_join: bool
    uses: list[_Use]  # of values from outside it, at any depth
    blocks: list[list["_Step"]]  # of a function, loop or branch


def _size(value: Any) -> int:
    return math.prod(value.type.shape)


def _is_large_product(operation: Any) -> bool:
    """A product with a vector is never large, as XLA writes its own loops for those."""
    axes = stablehlo.DotDimensionNumbers(operation.attributes["dot_dimension_numbers"])
    left, right = operation.operands
    shared = math.prod(left.type.shape[i] for i in (*axes.lhs_batching_dimensions, *axes.lhs_contracting_dimensions))
    return min(_size(left), _size(right)) > shared and _size(left) * _size(right) > _LARGEST_PRODUCT * shared


def _marked_call(name: str, inputs: list[Any], results: list[Any]) -> list[Any]:
    """XLA aborts at a parameter that it has optimised away, so the inputs go as one tuple."""
    packed = ir.TupleType.get_tuple([value.type for value in inputs])
    marks = ir.DictAttr.get({key: ir.StringAttr.get(text) for key, text in _MARKS.items()})
    attributes = {"callee": ir.FlatSymbolRefAttr.get(name), "mhlo.frontend_attributes": marks}
    given = ir.Operation.create("stablehlo.tuple", [packed], inputs).result
    return list(ir.Operation.create("func.call", results, [given], attributes).results)


def _empty_function(name: str, inputs: list[Any], results: list[Any]) -> tuple[Any, dict[Any, Any]]:
    """The block of the function that `_marked_call` calls, and what stands there for each input."""
    packed, within = ir.TupleType.get_tuple([value.type for value in inputs]), {}
    attributes = {
        "sym_name": ir.StringAttr.get(name),
        "sym_visibility": ir.StringAttr.get("private"),
        "function_type": ir.TypeAttr.get(ir.FunctionType.get([packed], results)),
    }
    block = ir.Operation.create("func.func", attributes=attributes, regions=1).regions[0].blocks.append(packed)
    with ir.InsertionPoint(block):
        for index, value in enumerate(inputs):
            which: Any = {"index": ir.IntegerAttr.get(ir.IntegerType.get_signless(32), index)}
            part = ir.Operation.create("stablehlo.get_tuple_element", [value.type], [block.arguments[0]], which)
            within[value] = part.result
    return block, within


class _Outliner:
    def __init__(self, module: Any) -> None:
        self.module, self.numbers = module, count()
        operations = (view.operation for view in module.body)
        self.sources = {item.attributes["sym_name"].value: item for item in operations if item.name == "func.func"}
        self.functions: dict[str, _Step] = {}
        self.constants: dict[Any, Any] = {}

    def function(self, name: str) -> _Step:
        if name not in self.functions:
            self.functions[name] = self._read(self.sources[name])
        return self.functions[name]

    def _read(self, operation: Any) -> _Step:
        dialect, _, kind = operation.name.partition(".")
        uses, blocks = [_Use(operation, *item) for item in enumerate(operation.operands)], []
        can_join = dialect in _DIALECTS and kind not in _NEED_THE_RUNTIME
        if kind == "constant":
            self.constants[operation.result] = operation
        elif kind == "call":
            can_join = self.function(operation.attributes["callee"].value).can_join
        elif kind == "dot_general":
            can_join = not _is_large_product(operation)
        elif len(operation.regions):
            for block in (block for region in operation.regions for block in region):
                steps = [self._read(view.operation) for view in block]
                own = {*block.arguments, *(value for step in steps for value in step.operation.results)}
                uses += [use for step in steps for use in step.uses if use.value not in own]
                can_join &= all(step.can_join for step in steps)
                blocks += [steps] * (kind in ("func", "while", "case"))
        return _Step(operation, can_join, uses, blocks)

    def divide(self, block: list[_Step]) -> None:
        """Outline its stretches, from the last to the first."""
        *body, last = (step for step in block if not step.operation.name.endswith(".constant"))
        wanted = {use.value for use in last.uses}
        for can_join, group in groupby(reversed(body), lambda step: step.can_join):
            run = list(group)[::-1]
            if not can_join:
                for inner in (inner for step in run for inner in step.blocks):
                    self.divide(inner)
            elif len(run) >= _FEWEST_OPERATIONS or any(x.blocks or x.operation.name == "func.call" for x in run):
                self._outline(run, wanted)
            wanted |= {use.value for step in run for use in step.uses}

    def _outline(self, run: list[_Step], wanted: set[Any]) -> None:
        made = dict.fromkeys(value for step in run for value in step.operation.results)
        outside = dict.fromkeys(use.value for step in run for use in step.uses if use.value not in made)
        inputs, outputs = [x for x in outside if x not in self.constants], [x for x in made if x in wanted]
        # One input is handed back, so that XLA cannot find the whole tuple unused.
        kept = min(filter(_size, inputs), key=_size, default=None)
        if kept is None or not outputs:
            return
        name, results = f"stretch_{next(self.numbers)}", [value.type for value in (*outputs, kept)]
        with ir.InsertionPoint(run[0].operation):
            returned = _marked_call(name, inputs, results)
        with ir.InsertionPoint(self.module.body):
            block, within = _empty_function(name, inputs, results)
        # Constants are copied in, where XLA can fold them.
        within |= {x: self.constants[x].clone(ir.InsertionPoint(block)).result for x in outside if x not in within}
        for value, result in zip(outputs, returned, strict=False):
            value.replace_all_uses_with(result)
        for step in run:
            block.append(step.operation)
            for operation, position, value in step.uses:
                if value in within or value in wanted:
                    operation.operands[position] = within.get(value, value)
        ir.Operation.create("func.return", operands=[*outputs, within[kept]], ip=ir.InsertionPoint(block))


def outline_stretches(lowered: Any) -> None:
    """Change a lowered program in place. It must be for a CPU, and have no side effects."""
    module = lowered.compiler_ir()
    with module.context, ir.Location.unknown():
        outliner = _Outliner(module)
        main = outliner.function("main")
        for function in outliner.functions.values():
            if function is main or not function.can_join:
                outliner.divide(function.blocks[0])
