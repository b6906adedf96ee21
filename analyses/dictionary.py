"""Search the fields, with item codes by form and era."""

from dataclasses import asdict

import polars as pl

from dynprov.analyses.results import Result, View
from dynprov.schemas.catalogue import CATEGORIES, FOREIGN_FORM, Catalogue, standard_catalogue
from dynprov.schemas.eras import item_codes
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import background
from dynprov.schemas.options import InWarehouse, Text, option
from dynprov.schemas.settings import load_settings
from dynprov.schemas.tables import tables, year_to_date
from dynprov.transforms.rows import first_that_holds
from dynprov.warehouse.marts import CALL_ITEMS, Marts
from dynprov.warehouse.store import Store

FIELDS = View("field description unit marts")
CODES = View("field description unit", "field source forms codes first_quarter last_quarter coverage", when="TERM")
_FORM_NAMES = {"foreign": FOREIGN_FORM, "domestic": "domestic"}
_ERA = ["source", "forms", "first_quarter", "last_quarter"]


class Options(InWarehouse):
    example = "charge_offs"
    term: Text | None = option(None, "A field, an item code, or words to look for.", place="argument")
    markdown: bool = option(False, "Give the whole dictionary as a Markdown page.")


def _fields(catalogue: Catalogue) -> pl.DataFrame:
    rows = [
        {"field": f.name, "mart": t.name, "type": f.type, "unit": f.unit, "description": f.description}
        for t in tables(catalogue).values()
        for f in t.fields
    ]
    columns = (
        pl.DataFrame(rows)
        .group_by("field", "type", "unit", "description", maintain_order=True)
        .agg(marts=pl.col("mart").str.join(" "))
        .select("field", "marts", "type", "unit", "description")
    )
    lines = [
        {"field": name, "marts": "loan_categories", "type": "int", "description": item.description}
        for name, item in catalogue.entries
        if "__" in name and (item.call or item.fdic)
    ]
    return pl.concat([columns, pl.DataFrame(lines)], how="diagonal")


def _codes(catalogue: Catalogue) -> pl.DataFrame:
    rows = pl.DataFrame(map(asdict, item_codes(catalogue)), infer_schema_length=None)
    return rows.with_columns(pl.col("forms").replace(_FORM_NAMES))


def run(options: Options) -> Result:
    """A row for each field and era whose name, description or codes hold every word of the term."""
    if options.markdown:
        return Result(text=as_markdown())
    store, term = Store(options.warehouse), options.term
    catalogue = load_settings(store.settings).catalogue
    rows = _fields(catalogue).join(_codes(catalogue), on="field", how="left", maintain_order="left_right")
    notes = [background("coverage", "Coverage is the share of bank-quarters in this warehouse that have the item.")]
    if (manifest := store.manifest()) and "bank_quarters" in manifest.row_counts:
        rows = store.read(lambda marts: _with_coverage(rows, marts, with_call_items=bool(term)))
    else:
        rows = rows.with_columns(coverage=pl.lit(None, pl.Float64))
        notes = [
            background("no_coverage", "No coverage is shown: {warehouse} has no filings.", warehouse=str(store.root))
        ]

    searched = pl.concat_str(
        "field", "marts", "description", "codes", separator=" ", ignore_nulls=True
    ).str.to_lowercase()
    exact = rows.filter(pl.col("field").str.to_lowercase() == (term or "").lower().removesuffix("_ytd"))
    words = (searched.str.contains(word, literal=True).any().over("field") for word in (term or "").lower().split())
    found = exact if exact.height else rows.filter(True, *words)
    if found.is_empty():
        raise InputError(f"no field matches {term!r}")
    found = found.with_columns(pl.col("field").str.replace("__", " in "))
    if term:
        return Result(found, notes, CODES)
    once = found.unique(["field", "description"], keep="first", maintain_order=True)
    return Result(found, notes, FIELDS, Result(once, [background("no_term", "Give a term to see item codes.")], FIELDS))


def _with_coverage(rows: pl.DataFrame, marts: Marts, *, with_call_items: bool) -> pl.DataFrame:
    filed = marts.scan("bank_quarters").filter(pl.col("filer_type") == "call_report")
    known = filed.collect_schema()
    items = {
        name: year_to_date(name) if year_to_date(name) in known else name
        for name in rows.drop_nulls("codes")["field"].unique()
        if name in known
    }
    form = first_that_holds({FOREIGN_FORM: pl.col("form") == FOREIGN_FORM, "domestic": True})
    forms = pl.when(pl.col("source") != "fdic").then(form)
    counts = filed.group_by("quarter", "source", forms=forms).agg(
        banks=pl.len(), **{name: pl.col(column).count() for name, column in items.items()}
    )
    filled = counts.collect().unpivot(index=["quarter", "source", "forms", "banks"], variable_name="field")
    in_era = pl.col("quarter").is_between("first_quarter", pl.col("last_quarter").fill_null("9999"))
    coverage = (
        rows.join(filled, on=["field", "source", "forms"], nulls_equal=True)
        .filter(in_era)
        .group_by("field", *_ERA)
        .agg(coverage=pl.col("value").sum() / pl.col("banks").sum())
    )
    rows = rows.join(coverage, on=["field", *_ERA], how="left", nulls_equal=True, maintain_order="left")
    if with_call_items and CALL_ITEMS in marts.names:
        captions = {code: caption for code, caption in marts.captions().items() if code.isupper()}
        raw = pl.DataFrame({"field": list(captions), "description": list(captions.values())}).with_columns(
            marts=pl.lit(CALL_ITEMS)
        )
        return pl.concat([rows, raw], how="diagonal")
    return rows


def as_markdown() -> str:
    """The page docs/data-dictionary.md."""
    catalogue = standard_catalogue()

    def grid(header: list[str], rows: list[tuple[object, ...]]) -> list[str]:
        lines = [header, ["---"] * len(header), *rows]
        return [
            "| " + " | ".join("" if cell is None else str(cell).replace("|", "\\|") for cell in line) + " |"
            for line in lines
        ] + [""]

    lines = ["# Data dictionary", "", "Generated from `schemas/data/` by `dynprov dictionary --markdown`.", ""]
    for table in tables(catalogue).values():
        key = f" Key: {', '.join(table.key)}." if table.key else ""
        lines += [f"## {table.name}", "", f"{table.description}.{key}", ""]
        lines += grid(
            ["Column", "Type", "Unit", "Meaning"],
            [(f"`{f.name}`", f.type, f.unit, f.description) for f in table.fields],
        )
    lines += ["## Loan categories", "", *grid(["Category", "Loans"], list(CATEGORIES.items()))]
    lines += ["## Item codes", "", "`A | B` is the first that is not blank. `A & B` is a sum that needs both.", ""]
    codes = _codes(catalogue).filter(~pl.col("field").str.contains("__") & (pl.col("field") != "noncurrent_appendix"))
    for (name,), eras in codes.partition_by("field", as_dict=True).items():
        shown = eras.select(*_ERA, pl.format("`{}`", "codes"))
        lines += [f"### {name}", "", *grid(["Source", "Forms", "From", "To", "Codes"], shown.rows())]
    return "\n".join(lines)
