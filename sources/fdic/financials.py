"""FDIC BankFind financials: exports as JSON, or as any table."""

import zlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import polars.selectors as cs

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import SYNTHETIC_MARK, Filings, gather_findings
from dynprov.schemas.periods import QUARTERS
from dynprov.sources.fdic.replies import NESTED, Page, parse_export
from dynprov.sources.tables.containers import NoTableError
from dynprov.sources.tables.grid import Grid, read_each
from dynprov.sources.tables.headers import has_columns, plain_name
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import read_periods

IDENTITY_FIELDS = ("CERT", "REPDTE", "RSSDID", "NAMEFULL", "STALP", "BKCLASS", "CALLFORM", "RSSDHCR", "NAMEHCR")
_DATES = ("repdte", "risdate")
KEY_COLUMNS = has_columns(
    *([prefix + name for name in names for prefix in ("", NESTED)] for names in (["cert"], _DATES))
)
_EXPECTED = "CERT and REPDTE"
_KEY = ["quarter", "fdic_cert"]

_THRIFT_CLASSES = ["SB", "SL"]
_THRIFTS_FILE_FROM = "2012Q1"
_LEVERAGE_RATIO_FROM = "2020Q1"


@dataclass(frozen=True)
class Export:
    """`rows` has `quarter`, each bank's identity, and the fields in upper case."""

    rows: pl.DataFrame
    page: Page
    notes: tuple[str, ...] = ()

    @property
    def has_figures(self) -> bool:
        """An export may hold only ids, classes or holders."""
        return any(map(str.isupper, self.rows.columns))


def is_list_of_institutions(names: list[str]) -> bool:
    """It too has CERT, REPDTE and a few figures, but no loans, and only each bank's latest report."""
    return (
        {"cert", "active", "endefymd"} <= set(names)
        and "asset" in names
        and not any(name.startswith("lnls") for name in names)
    )


def download_name(quarter: str) -> str:
    return f"fdic-financials-{quarter}.json"


def read_export(path: Path, name: str, fields: Collection[str]) -> Export:
    """A zip's tables, such as the topic files of the SDI download, are joined on certificate and date."""

    def parse(data: bytes, inner: str) -> tuple[str, Export]:
        grid, page = parse_export(data, inner, KEY_COLUMNS, _EXPECTED)
        return inner, Export(_typed_rows(grid, fields), page, tuple(map(str, grid.notes)))

    exports = dict(read_each(TableFile.fixed(name, path), parse, limits.INPUT_FILE_BYTES))
    first, *others = exports.values()
    if not others:
        return first
    refuse_conflicts({inner: export.rows.lazy() for inner, export in exports.items()})
    parts = [_one_row_a_bank(export.rows, inner) for inner, export in exports.items()]
    rows = pl.concat(parts, how="diagonal").group_by(_KEY, maintain_order=True).agg(pl.all().last(ignore_nulls=True))
    is_one_reply = len({(export.page.promised, export.page.query) for export in exports.values()}) == 1
    return Export(rows, first.page._replace(rows=rows.height) if is_one_reply else Page(rows.height), first.notes)


def _typed_rows(grid: Grid, fields: Collection[str]) -> pl.DataFrame:
    if not KEY_COLUMNS(grid.columns):
        raise NoTableError(f"{grid.name}: not an FDIC BankFind export; it needs the fields CERT and REPDTE")
    periods, _ = read_periods(grid, grid.need(*_DATES), QUARTERS)
    amounts = [column for field in sorted(fields) if (column := grid.find(plain_name(field)))]
    numbered = ("cert", "rssdid", "fed_rssd", "callform", "rssdhcr")
    identifiers = [column for name in numbered if (column := grid.find(name))]
    numbers = read_numbers(grid, [*identifiers, *amounts])
    cert = numbers["cert"]
    grid.refuse(cert.is_null() | (cert <= 0) | (cert != cert.round()), "cert", "is not a certificate number")

    def first_of(frame: pl.DataFrame, *names: str, kind: type[pl.DataType] = pl.String) -> pl.Expr:
        return pl.coalesce(*(frame[name].cast(kind) for name in names if name in frame), pl.lit(None, kind))

    holder = first_of(numbers, "rssdhcr", kind=pl.Int64)
    return numbers.select(
        *(pl.col(column).alias(column.upper()) for column in amounts),
        quarter=QUARTERS.labels(periods),
        rssd_id=first_of(numbers, "rssdid", "fed_rssd", kind=pl.Int64).replace(0, None),
        fdic_cert=cert.cast(pl.Int64),
        name=first_of(grid.cells, "namefull", "name"),
        state=first_of(grid.cells, "stalp"),
        call_form=first_of(numbers, "callform", kind=pl.Int64),
        bank_class=first_of(grid.cells, "bkclass").str.to_uppercase(),
        holder_rssd_id=holder.fill_null(0) if "rssdhcr" in numbers else holder,
        holder_name=first_of(grid.cells, "namehcr"),
    )


def refuse_conflicts(exports: Mapping[str, pl.LazyFrame]) -> None:
    """Exports given together have no order, so they must not give one field of one bank two values."""
    counts = Counter(name for rows in exports.values() for name in rows.collect_schema() if name.isupper())
    shared = [name for name, count in counts.items() if count > 1]
    if not shared:
        return
    sharing = {name: rows for name, rows in exports.items() if set(shared) & set(rows.collect_schema())}
    keys = (
        pl.concat(rows.select(_KEY) for rows in sharing.values())
        .group_by(_KEY)
        .len()
        .filter(pl.col("len") > 1)
        .collect()
    )
    if keys.is_empty():
        return
    parts = (
        rows.select(*_KEY, cs.by_name(shared, require_all=False), file=pl.lit(name)) for name, rows in sharing.items()
    )
    twice = pl.concat(parts, how="diagonal").join(keys.lazy(), on=_KEY, how="semi").collect()
    for field in shared:
        filled = twice.drop_nulls(field)
        differing = filled.filter(pl.col(field).n_unique().over(_KEY) > 1, pl.col("file").n_unique().over(_KEY) > 1)
        if differing.height:
            first, second = differing.sort(*_KEY).unique([*_KEY, field], maintain_order=True).head(2).to_dicts()
            raise InputError(
                f"{first['file']} and {second['file']} give certificate {first['fdic_cert']} different {field} for"
                f" {first['quarter']}: {first[field]:,.10g} and {second[field]:,.10g}. Pass the older one first, in a"
                " run of its own, and the newer will amend it"
            )


def quarter_filings(parts: Sequence[pl.DataFrame], names: Sequence[str], quarter: str) -> Filings:
    """One quarter from one or more exports, oldest first: banks add up, fields are joined, and the newest cell wins."""
    parts = [_with_layout(_one_row_a_bank(part, name)) for part, name in zip(parts, names, strict=True)]
    rows = pl.concat(parts, how="diagonal").drop("quarter")
    if len(parts) > 1:
        is_first = pl.col("layout").is_first_distinct()
        rows = rows.group_by("fdic_cert", maintain_order=True).agg(
            pl.exclude("layout").last(ignore_nulls=True), pl.col("layout").filter(is_first).sum()
        )
        rows = rows.with_columns(holder_name=pl.when(pl.col("holder_rssd_id").ne_missing(0)).then("holder_name"))

    form, bank_class = pl.col("call_form"), pl.col("bank_class")
    accounts = [pl.col(field) for field in ("EQ", "NETINC", "ELNLOS", "ELNATR", "ELNATQ") if field in rows]
    has_no_accounts = pl.coalesce(*accounts, pl.lit(None)).is_null()
    is_thrift = (form == 100) | (form.is_null() & bank_class.is_in(_THRIFT_CLASSES))
    cells = _without_unfiled_capital(rows, quarter).with_columns(
        form=pl.when(form.is_between(31, 51)).then(form.cast(pl.String).str.zfill(3)),
        filer_type=pl.when(is_thrift & (quarter < _THRIFTS_FILE_FROM))
        .then(pl.lit("thrift"))
        .when((form == 2) | (bank_class == "OI") | ((bank_class == "NC") & has_no_accounts))
        .then(pl.lit("foreign_branch"))
        .otherwise(pl.lit("call_report")),
    )
    is_synthetic = cells.height > 0 and cells["name"].str.starts_with(SYNTHETIC_MARK).fill_null(False).all()
    return Filings("fdic", quarter, cells.drop("call_form"), gather_findings([]), is_synthetic)


def _one_row_a_bank(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    if rows.n_unique(_KEY) < rows.height:
        rows = rows.unique(maintain_order=True)
        if (twice := rows.filter(pl.struct(_KEY).is_duplicated())).height:
            quarter, cert = twice.select(_KEY).row(0)
            raise InputError(f"{name}: certificate {cert} has two different rows for {quarter}")
    return rows


def _with_layout(rows: pl.DataFrame) -> pl.DataFrame:
    """`layout` is a number for the export's set of fields: 0 if it has no figures."""
    fields = " ".join(sorted(filter(str.isupper, rows.columns)))
    return rows.with_columns(layout=pl.lit(zlib.crc32(fields.encode()), pl.Int64))


def _without_unfiled_capital(rows: pl.DataFrame, quarter: str) -> pl.DataFrame:
    """Banks on the community bank leverage ratio file no Tier 2 or total capital, and the FDIC shows them as 0."""
    if quarter < _LEVERAGE_RATIO_FROM:
        return rows
    weighted = (pl.col(field).fill_null(0) > 0 for field in ("RBCRWAJ", "RWAJT") if field in rows)
    zeros = (pl.col(field).eq_missing(0) for field in ("RBCT2", "RBC") if field in rows)
    is_unfiled = pl.any_horizontal(False, *zeros) & ~pl.any_horizontal(False, *weighted)
    return rows.with_columns(pl.when(~is_unfiled).then(field) for field in ("RBCT2", "RBC") if field in rows)
