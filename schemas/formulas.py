"""The small language in which the catalogue says how an item is made from filed codes.

    A + B    add; a blank line counts for nothing, and all blank is blank
    A - B    subtract; blank if A is blank
    A & B    add; blank if either is blank
    A / B    divide
    A | B    the first that is not blank; binds loosest

A withheld value is carried as NaN, so that it blanks every sum that it is part of.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeAlias

import polars as pl

from dynprov.schemas.errors import InputError

_LOOSEST_FIRST = "|-+&/"
_TOKEN = re.compile(r"\w+|\S")


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: tuple["Formula", ...]


Formula: TypeAlias = Operation | str


def parse(text: str) -> Formula:
    """Parse a formula. `-` binds looser than `+`, so `A + B - C + D` is refused: write `A + B + D - C`."""
    tokens = _TOKEN.findall(text)[::-1]

    def operand() -> Formula:
        token = tokens.pop() if tokens else ""
        if token == "(":
            inner = level(0)
            if tokens and tokens.pop() == ")":
                return inner
        elif re.fullmatch(r"\w+", token):
            return token
        raise InputError(f"cannot read the formula {text!r}")

    def level(depth: int) -> Formula:
        if depth == len(_LOOSEST_FIRST):
            return operand()
        operator, operands = _LOOSEST_FIRST[depth], [level(depth + 1)]
        while tokens and tokens[-1] == operator:
            tokens.pop()
            if operator == "-":
                operands.append(operand())
            else:
                operands.append(level(depth + 1))
        return operands[0] if len(operands) == 1 else Operation(operator, tuple(operands))

    formula = level(0)
    if tokens:
        raise InputError(f"cannot read the formula {text!r}; put every + before the first -")
    return formula


def combine(operator: str, operands: Collection[Formula | None]) -> Formula | None:
    """Join the operands that exist."""
    kept = tuple(operand for operand in operands if operand is not None)
    if len(kept) > 1:
        return Operation(operator, kept)
    return kept[0] if kept else None


def rewrite(formula: Formula, replace: Callable[[str], Formula | None]) -> Formula | None:
    """Replace each name. A name replaced by None is left out, with whatever cannot do without it."""
    if isinstance(formula, str):
        return replace(formula)
    operands = [rewrite(operand, replace) for operand in formula.operands]
    needed = {"-": operands[:1], "&": operands, "/": operands}.get(formula.operator, [])
    return None if None in needed else combine(formula.operator, operands)


def names(formula: Formula) -> list[str]:
    if isinstance(formula, str):
        return [formula]
    return list(dict.fromkeys(name for operand in formula.operands for name in names(operand)))


def absent(formula: Formula, available: Collection[str]) -> list[str]:
    """The names that the formula needs and cannot have. One whole alternative is enough."""
    if isinstance(formula, str):
        return [] if formula in available else [formula]
    lacking = [absent(operand, available) for operand in formula.operands]
    if formula.operator == "|":
        return min(lacking, key=len)
    return list(dict.fromkeys(name for part in lacking for name in part))


def show(formula: Formula, spell: Callable[[str], str] = str) -> str:
    if isinstance(formula, str):
        return spell(formula)
    binding = _LOOSEST_FIRST.index(formula.operator)

    def part(place: int, operand: Formula) -> str:
        text = show(operand, spell)
        if isinstance(operand, str):
            return text
        subtracted = formula.operator == "-" and place > 0
        return f"({text})" if subtracted or _LOOSEST_FIRST.index(operand.operator) < binding else text

    return f" {formula.operator} ".join(part(*pair) for pair in enumerate(formula.operands))


def expression(formula: Formula) -> pl.Expr:
    """The formula over Float64 columns named like its names."""
    if isinstance(formula, str):
        return pl.col(formula)
    first, *rest = operands = [expression(operand) for operand in formula.operands]
    match formula.operator:
        case "|":
            return pl.coalesce(operands)
        case "+":
            return pl.when(pl.coalesce(operands).is_not_null()).then(pl.sum_horizontal(operands))
        case "-":
            return first - pl.sum_horizontal(rest)
        case "&":
            return pl.sum_horizontal(operands, ignore_nulls=False)
        case _:
            for divisor in rest:
                first = pl.when(divisor != 0).then(first / divisor)
            return first
