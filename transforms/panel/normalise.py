"""From one quarter's filed codes to the catalogue's items."""

from collections.abc import Iterator
from functools import cache, lru_cache

import polars as pl

from dynprov.schemas import formulas
from dynprov.schemas.catalogue import FOREIGN_FORM, FORMS, Catalogue, Forms, Item, Source, fdic_quarterly
from dynprov.schemas.filings import IDENTITY, Filings, bank_id, finding, gather_findings
from dynprov.schemas.periods import quarter_end
from dynprov.schemas.tables import staged_name, year_to_date

# From this quarter the FDIC's ELNATR also covers securities and other assets.
_WIDER_PROVISION_FROM = "2019Q1"
_BANKS_FOR_A_BLANK = 1000
# For a few thousand rows, optimising a hundred expressions takes longer than running them.
_AS_WRITTEN = pl.QueryOptFlags.none()


def normalise(filings: Filings, catalogue: Catalogue) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The staged quarter, and the findings about what its files lacked."""
    source, era, cells = filings.source, catalogue.era_of(filings.quarter), usable_cells(filings)
    filed = frozenset(cells.columns)
    is_foreign = cells["form"].eq_missing(FOREIGN_FORM)
    rows_of = {"foreign": is_foreign, "domestic": ~is_foreign}
    present = tuple(forms for forms in FORMS if rows_of[forms].any())
    parts = []
    for forms in present:
        part = cells.filter(rows_of[forms]).lazy()
        for expressions in _rounds(catalogue, source, era, forms, filed):
            part = part.with_columns(expressions)
        parts.append(
            part.select(*IDENTITY, *(name for name, _ in catalogue.entries)).collect(
                engine="in-memory", optimizations=_AS_WRITTEN
            )
        )
    items = (
        pl.concat(parts, rechunk=True)
        .lazy()
        .select(
            bank_id(),
            pl.lit(filings.quarter).alias("quarter"),
            pl.lit(quarter_end(filings.quarter)).alias("report_date"),
            *IDENTITY,
            pl.lit(source).alias("source"),
            pl.lit(filings.synthetic).alias("synthetic"),
            *_typed_entries(catalogue, source),
        )
        .with_columns(_settled_flags(catalogue, filings.quarter))
    )
    lacks = _missing_items(filings, present, catalogue) if cells["layout"].ne_missing(0).any() else ()
    findings = gather_findings([filings.findings, *lacks])
    rows = items.collect(engine="in-memory", optimizations=_AS_WRITTEN)
    return _without_unborn_items(rows, catalogue) if source == "fdic" else rows, findings


def _without_unborn_items(rows: pl.DataFrame, catalogue: Catalogue) -> pl.DataFrame:
    """The FDIC writes 0, and not a blank, for some fields before they were collected. Then every bank has 0."""
    if rows.height < _BANKS_FOR_A_BLANK:
        return rows
    amounts = [*catalogue.stocks, *map(year_to_date, catalogue.flows), *map(fdic_quarterly, catalogue.flows)]
    zeros = rows.select(pl.selectors.by_name(amounts, require_all=False).eq(0).all()).row(0, named=True)
    return rows.with_columns(pl.lit(None, pl.Int64).alias(name) for name, is_zero in zeros.items() if is_zero)


def usable_cells(filings: Filings) -> pl.DataFrame:
    unknown = (pl.lit(None, kind).alias(name) for name, kind in IDENTITY.items() if name not in filings.cells)
    cells = filings.cells.with_columns(unknown)
    # The FDIC's quarterly provision is the wider one, so it must not stand beside the narrower year to date.
    is_narrower = filings.quarter >= _WIDER_PROVISION_FROM and _has_narrow_provision(cells)
    return cells.drop("ELNATQ", strict=False) if is_narrower else cells


def _has_narrow_provision(cells: pl.DataFrame) -> bool:
    return "ELNLOS" in cells and cells["ELNLOS"].count() > 0


def _settled_flags(catalogue: Catalogue, quarter: str) -> Iterator[pl.Expr]:
    for name, item in catalogue.items.items():
        if quarter < (item.false_before or quarter) or quarter >= (item.true_from or "9999"):
            yield pl.lit(quarter >= (item.true_from or "9999")).alias(name)


@lru_cache(maxsize=64)
def _rounds(catalogue: Catalogue, source: Source, era: str, forms: Forms, filed: frozenset[str]) -> list[list[pl.Expr]]:
    """The entries in rounds, each of which uses only what the earlier ones made. What cannot be made is null."""
    rounds: list[list[pl.Expr]] = [[] for _ in catalogue.entries]
    round_of = dict.fromkeys(filed, -1)
    flags = [name for name, item in catalogue.entries if item.kind == "flag"]
    for name, formula in catalogue.formulas(source, era, forms).items():
        if usable := formulas.rewrite(formula, lambda part: part if part in round_of else None):
            round_of[name] = 1 + max(round_of[part] for part in formulas.names(usable))
            value = formulas.expression(usable)
            rounds[round_of[name]].append(
                (value.is_not_null().cast(pl.Float64) if name in flags else value).alias(name)
            )
    rounds[0] += [pl.lit(None, pl.Float64).alias(name) for name, _ in catalogue.entries if name not in round_of]
    return list(filter(None, rounds))


@cache
def _typed_entries(catalogue: Catalogue, source: Source) -> list[pl.Expr]:
    return [_typed(name, item, source).alias(staged_name(name, item)) for name, item in catalogue.entries]


def _typed(name: str, item: Item, source: Source) -> pl.Expr:
    value = pl.col(name)
    if item.zero_is_blank:
        value = pl.when(value != 0).then(value)
    if source == "fdic":
        value = value * item.fdic_scale
    if item.kind == "flag":
        return value > 0
    if item.kind == "ratio":
        return value.fill_nan(None)
    # The lenient cast turns NaN, a withheld value, into null.
    whole = (value if source == "cdr" else value.round()).cast(pl.Int64, strict=False)
    return _as_date(whole) if item.kind == "date" else whole


def _as_date(number: pl.Expr) -> pl.Expr:
    """YYYYMMDD, or the MMDDYY of the oldest forms. Zero and impossible dates are null."""
    digits = number.cast(pl.String)
    long_form = pl.when(number >= 19000101).then(digits).str.to_date("%Y%m%d", strict=False)
    short_form = pl.when(number.is_between(10100, 123199)).then(digits.str.zfill(6))
    return pl.coalesce(long_form, short_form.str.to_date("%m%d%y", strict=False))


def _missing_items(filings: Filings, present: tuple[Forms, ...], catalogue: Catalogue) -> Iterator[pl.DataFrame]:
    lacking: dict[str, list[str]] = {}
    for forms in present:
        whole, absent_for = set(filings.cells.columns), dict[str, list[str]]()
        for name, formula in catalogue.formulas(filings.source, filings.quarter, forms).items():
            absent_for[name] = [
                code for part in formulas.absent(formula, whole) for code in absent_for.get(part, [part])
            ]
            lacking.setdefault(name, []).extend(absent_for[name])
            if not absent_for[name]:
                whole.add(name)

    # An export holds the fields that its maker chose, so a gap there is no fault.
    is_export = filings.source == "fdic"
    lines = [code for name, codes in lacking.items() if "__" in name for code in codes]
    expected = [
        name for name, item in catalogue.items.items() if not item.optional and lacking.get(fdic_quarterly(name)) != []
    ]
    reported = {name: lacking.get(name, []) for name in expected} | {"loan categories": lines}
    for name, codes in reported.items():
        if codes:
            codes = sorted(set(codes))
            listed = ", ".join(codes[:6]) + (f" and {len(codes) - 6} more" if len(codes) > 6 else "")
            message = f"{name}: the input has no {listed}; null where nothing is filed, else short of those lines"
            yield finding(filings.quarter, "missing_item", "info" if is_export else "warning", message, subject=name)
    if is_export and filings.quarter >= _WIDER_PROVISION_FROM and not _has_narrow_provision(filings.cells):
        message = "provisions come from ELNATR, which from 2019 covers more than loans; export ELNLOS instead"
        yield finding(filings.quarter, "wider_provision", "warning", message)
