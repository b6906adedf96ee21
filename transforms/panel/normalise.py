"""From one quarter's filed codes to the catalogue's items."""

from collections.abc import Iterator

import polars as pl

from dynprov.schemas import formulas
from dynprov.schemas.catalogue import FOREIGN_FORM, FORMS, Catalogue, Forms, Item
from dynprov.schemas.filings import IDENTITY, Filings, bank_id, finding, gather_findings
from dynprov.schemas.formulas import Formula
from dynprov.schemas.periods import quarter_end
from dynprov.schemas.tables import staged_name

# From this quarter the FDIC's ELNATR also covers securities and other assets.
_WIDER_PROVISION_FROM = "2019Q1"


def normalise(filings: Filings, catalogue: Catalogue) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The staged quarter, sorted by bank, and the findings about what its files lacked."""
    is_foreign = pl.col("form").eq_missing(FOREIGN_FORM)
    groups = {forms: filings.cells.filter(is_foreign == (forms == "foreign")) for forms in FORMS}
    recipes = {
        forms: catalogue.formulas(filings.source, filings.quarter, forms)
        for forms, cells in groups.items()
        if cells.height
    }
    evaluated = pl.concat(_evaluate(groups[forms], recipe, catalogue) for forms, recipe in recipes.items())
    staged = evaluated.select(
        bank_id(),
        pl.lit(filings.quarter).alias("quarter"),
        pl.lit(quarter_end(filings.quarter)).alias("report_date"),
        *IDENTITY,
        pl.lit(filings.source).alias("source"),
        pl.lit(filings.synthetic).alias("synthetic"),
        *(_typed(name, item, filings).alias(staged_name(name, item)) for name, item in catalogue.entries),
    )
    findings = gather_findings([filings.findings, *_missing_items(filings, recipes, catalogue)])
    return staged.sort("bank_id").collect(engine="in-memory"), findings


def _evaluate(cells: pl.DataFrame, recipe: dict[str, Formula], catalogue: Catalogue) -> pl.LazyFrame:
    """Work out the entries in rounds: each round uses only what the earlier ones made."""
    rounds: list[list[pl.Expr]] = [[] for _ in recipe]
    round_of = dict.fromkeys(cells.columns, -1)
    for name, formula in recipe.items():
        if usable := formulas.rewrite(formula, lambda part: part if part in round_of else None):
            round_of[name] = 1 + max(round_of[part] for part in formulas.names(usable))
            rounds[round_of[name]].append(formulas.expression(usable).alias(name))
    frame = cells.lazy()
    for expressions in filter(None, rounds):
        frame = frame.with_columns(expressions)
    blank = pl.lit(None, pl.Float64)
    return frame.select(*IDENTITY, *(name if name in round_of else blank.alias(name) for name, _ in catalogue.entries))


def _typed(name: str, item: Item, filings: Filings) -> pl.Expr:
    value = pl.col(name)
    if item.zero_is_blank:
        value = pl.when(value != 0).then(value)
    if filings.source == "fdic":
        value = value * item.fdic_scale
    if item.kind == "ratio":
        return value.fill_nan(None)
    # The lenient cast turns NaN, a withheld value, into null.
    whole = (value if filings.source == "cdr" else value.round()).cast(pl.Int64, strict=False)
    return _as_date(whole) if item.kind == "date" else whole


def _as_date(number: pl.Expr) -> pl.Expr:
    """YYYYMMDD, or the MMDDYY of the oldest forms. Zero and impossible dates are null."""
    digits = number.cast(pl.String)
    long_form = pl.when(number >= 19000101).then(digits).str.to_date("%Y%m%d", strict=False)
    short_form = pl.when(number.is_between(10100, 123199)).then(digits.str.zfill(6))
    return pl.coalesce(long_form, short_form.str.to_date("%m%d%y", strict=False))


def _missing_items(
    filings: Filings, recipes: dict[Forms, dict[str, Formula]], catalogue: Catalogue
) -> Iterator[pl.DataFrame]:
    lacking: dict[str, list[str]] = {}
    for recipe in recipes.values():
        absent_for: dict[str, list[str]] = {}
        for name, formula in recipe.items():
            whole = {*filings.cells.columns, *(entry for entry, codes in absent_for.items() if not codes)}
            parts = formulas.absent(formula, whole)
            absent_for[name] = [code for part in parts for code in absent_for.get(part, [part])]
            lacking.setdefault(name, []).extend(absent_for[name])

    # An export holds the fields that its maker chose, so a gap there is no fault.
    is_export = filings.source == "fdic"
    lines = [code for name, codes in lacking.items() if "__" in name for code in codes]
    reported = {name: lacking.get(name, []) for name in catalogue.items} | {"loan categories": lines}
    for name, codes in reported.items():
        if codes:
            codes = sorted(set(codes))
            listed = ", ".join(codes[:6]) + (f" and {len(codes) - 6} more" if len(codes) > 6 else "")
            message = f"{name}: the input has no {listed}; null where nothing is filed, else short of those lines"
            yield finding(filings.quarter, "missing_item", "info" if is_export else "warning", message)
    if is_export and filings.quarter >= _WIDER_PROVISION_FROM and "ELNLOS" not in filings.cells.columns:
        message = "provisions come from ELNATR, which from 2019 covers more than loans; export ELNLOS instead"
        yield finding(filings.quarter, "wider_provision", "warning", message)
