"""The slips: another operator, a lost term, a moved threshold, the other extreme, or a bound left out."""

import ast
import copy
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

_OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.Pow: ast.Mult}
_OPERATORS |= {ast.FloorDiv: ast.Mult, ast.Mod: ast.FloorDiv, ast.BitAnd: ast.BitOr}
_COMPARISONS = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
_OPPOSITES = {"min": "max", "minimum": "maximum", "min_horizontal": "max_horizontal", "arg_min": "arg_max"}
_OPPOSITES |= {"cum_min": "cum_max", "sum": "mean"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_BOUNDS = ("clip", "abs", "sqrt")
_WORDS_OR_LISTS = (ast.JoinedStr, ast.List, ast.Tuple, ast.ListComp)


@dataclass(frozen=True)
class Mutant:
    """`number` is its node's place in `arithmetic`, and `repeat` tells apart two that read alike."""

    file: str
    line: int
    number: int
    old: str
    new: str
    repeat: int

    @property
    def name(self):
        """With no line number, so that it outlasts changes elsewhere in the file."""
        return f"{self.file}: {self.old} -> {self.new}" + f" #{self.repeat}" * (self.repeat > 1)

    def tree(self):
        tree = _parsed(self.file)
        target, replacement = list(arithmetic(tree))[self.number], ast.parse(self.new).body[0]

        class Planting(ast.NodeTransformer):
            def visit(self, node):
                if node is not target:
                    return self.generic_visit(node)
                return replacement if isinstance(node, ast.stmt) else replacement.value

        return ast.fix_missing_locations(Planting().visit(tree))


def _parsed(file):
    return ast.parse(Path(file).read_text())


def _is_wording(node):
    if isinstance(node, ast.BinOp):
        return _is_wording(node.left) or _is_wording(node.right)
    return isinstance(node, _WORDS_OR_LISTS) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def arithmetic(node):
    """Every node but those of messages, and of the bounds on a setting."""
    is_setting = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Field"
    if not (
        is_setting or isinstance(node, ast.Raise | ast.JoinedStr) or (isinstance(node, ast.BinOp) and _is_wording(node))
    ):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from arithmetic(child)


def _with(node, **changes):
    changed = copy.copy(node)
    vars(changed).update(changes)
    return changed


def _moved(node):
    """A number that is a little off. Nothing for anything else, nor for 0 and 1, whose operators are changed."""
    value = node.value if isinstance(node, ast.Constant) else None
    if type(value) in (int, float) and value not in (0, 1):
        yield ast.Constant(value + 1 if isinstance(value, int) else float(f"{value * 1.2:.6g}"))


def slips(node):
    if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in _OPERATORS:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            yield node.right
        else:
            yield _with(node, op=_OPERATORS[type(node.op)]())
    if isinstance(node, ast.BinOp):
        yield from (_with(node, left=number) for number in _moved(node.left))
        yield from (_with(node, right=number) for number in _moved(node.right))
    elif isinstance(node, ast.Compare):
        for at, operator in enumerate(node.ops):
            if type(operator) in _COMPARISONS:
                yield _with(node, ops=[*node.ops[:at], _COMPARISONS[type(operator)](), *node.ops[at + 1 :]])
        yield from (
            _with(node, comparators=[*node.comparators[:-1], number]) for number in _moved(node.comparators[-1])
        )
    elif isinstance(node, ast.Assign):
        yield from (_with(node, value=number) for number in _moved(node.value))
    elif isinstance(node, ast.Call):
        method = getattr(node.func, "attr", None)
        if method in _BOUNDS:
            is_of_a_module = getattr(node.func.value, "id", "") in ("np", "math")
            yield node.args[0] if is_of_a_module else node.func.value
        elif method in _OPPOSITES:
            yield _with(node, func=_with(node.func, attr=_OPPOSITES[method]))
        elif getattr(node.func, "id", "") in ("min", "max"):
            yield _with(node, func=ast.Name(_OPPOSITES[node.func.id]))


def mutants_of(file):
    seen = Counter()
    for number, node in enumerate(arithmetic(_parsed(file))):
        for slip in slips(node):
            seen[texts := (ast.unparse(node), ast.unparse(slip))] += 1
            yield Mutant(file, node.lineno, number, *texts, seen[texts])
