"""An item's codes by source, form and era, worked out from the catalogue."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

from dynprov.schemas import formulas
from dynprov.schemas.catalogue import FORMS, Catalogue, Forms, Source
from dynprov.schemas.formulas import Formula, Operation
from dynprov.schemas.periods import shift_quarter

# The quarters that each source serves, best source first. Later Chicago files keep few columns for banks.
COVERED: dict[Source, tuple[str, str | None]] = {
    "cdr": ("2001Q1", None),
    "chicago": ("1984Q1", "2010Q4"),
    "fdic": ("1984Q1", None),
}


@dataclass(frozen=True)
class Codes:
    field: str
    source: Source
    forms: Forms | None
    first_quarter: str
    last_quarter: str | None
    codes: str


def in_codes(name: str, resolved: Mapping[str, Formula]) -> Formula:
    """An entry's formula with the entries that it names written out."""
    inlined = formulas.rewrite(resolved[name], lambda part: in_codes(part, resolved) if part in resolved else part)
    assert inlined is not None
    return _tidied(inlined)


def _tidied(formula: Formula) -> Formula:
    """One flat sum, without the memoranda that one category adds and another takes away."""
    if isinstance(formula, str) or formula.operator not in "+-":
        return formula
    signs = Counter[Formula]()

    def collect(part: Formula, sign: int) -> None:
        if isinstance(part, Operation) and part.operator in "+-":
            for place, operand in enumerate(part.operands):
                collect(operand, -sign if part.operator == "-" and place else sign)
        else:
            signs[part] += sign

    collect(formula, 1)
    added = formulas.combine("+", list((+signs).elements()))
    return formulas.combine("-", [added, *(-signs).elements()]) or formula


def item_codes(catalogue: Catalogue) -> Iterator[Codes]:
    for source, (first, last) in COVERED.items():
        starts = sorted({first, *(start for start in catalogue.era_starts if first < start <= (last or start))})
        for forms in FORMS[:1] if source == "fdic" else FORMS:
            by_start = [(start, catalogue.formulas(source, start, forms)) for start in starts]
            for name, item in catalogue.entries:
                shown = [
                    (start, formulas.show(in_codes(name, known)) if name in known else None)
                    for start, known in by_start
                ]
                eras = [next(era) for _, era in groupby(shown, key=lambda pair: pair[1])]
                ends = [shift_quarter(start, -1) for start, _ in eras[1:]]
                for (start, codes), end in zip(eras, [*ends, last], strict=True):
                    if codes and item.kind != "check":
                        yield Codes(name, source, None if source == "fdic" else forms, start, end, codes)
