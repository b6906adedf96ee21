"""A user's own table of banks and periods, from one file or several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from dynprov.schemas.catalogue import BY_CATEGORY
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import HOLDER
from dynprov.schemas.notes import READ, Note, background, important
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables import figures, flow_doubts, panel_doubts, sums
from dynprov.sources.tables.cells import listed, plain_labels
from dynprov.sources.tables.doubts import ONE_BANK, Doubt, as_notes
from dynprov.sources.tables.figures import COVERS, YEAR_END, series_of
from dynprov.sources.tables.grid import ROW, Grid, read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES, has_columns, plain_name
from dynprov.sources.tables.labels import read_labels
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import has_first_days, period_column, read_periods, without_other_lengths
from dynprov.sources.tables.reshaping import telling_apart
from dynprov.sources.tables.wanted import ITEM, PERIOD_PARTS, VALUE, Wanted

# Each column, and the other names that it is known by.
LABELS = {
    "bank": ("bank_id", "institution", "bank_name", "entity"),
    "category": ("loan_category", "loan_type", "bucket", "grade"),
    "group": ("peer_group",),
    "state": (),
    "holder": ("holder_id", "holding_company", "parent"),
}
_STOCKS = {
    "loans": ("total_loans", "gross_loans"),
    "past_due_90": (),
    "nonaccrual": ("non_accrual",),
    "noncurrent": ("non_performing_loans", "nonperforming_loans"),
    "allowance": (),
    "equity": (),
    "assets": ("total_assets",),
    "risk_weighted_assets": ("rwa",),
}
_FLOWS = {
    "provisions": ("provision", "specific_provisions", "specific_provision", "loan_loss_provisions"),
    "charge_offs": ("chargeoffs", "write_offs", "writeoffs"),
    **dict.fromkeys(("recoveries", "allowance_adjustments", "net_income", "interest_income"), ()),
    **dict.fromkeys(("net_interest_income", "operating_income"), ()),
}
AMOUNTS = _STOCKS | _FLOWS
_NAMES = {name: (name, *others) for name, others in (LABELS | AMOUNTS).items()}
_REQUIRED = ("loans", "provisions")
# Accounts that some layouts show with a minus sign.
_COSTS = ("provisions", "charge_offs", "recoveries", "allowance")
_MOSTLY_NEGATIVE = 0.75
_FILE = "#file"


@dataclass(frozen=True)
class UserTable:
    """`rows` has bank_id, period and the other columns under their usual names, and each flow is its period's own.

    `layouts` are those that were followed, one for each file.
    """

    rows: pl.DataFrame
    frequency: Frequency
    notes: list[Note]
    layouts: list[Layout]


@dataclass(frozen=True)
class _Part:
    """One file's rows, as they were written. `columns` has the grid's column for each of ours."""

    grid: Grid
    rows: pl.DataFrame
    frequency: Frequency
    columns: dict[str, str]
    notes: list[Note]

    def heading(self, ours: str) -> str:
        return self.grid.written.get(self.columns[ours]) or self.columns[ours]


def _wanted(*, is_whole: bool) -> Wanted:
    """One of several files may have only some of the figures."""
    items, labels = ([other for name in names for other in _NAMES[name]] for names in (AMOUNTS, LABELS))
    if is_whole:
        return Wanted(
            has_columns(PERIOD_NAMES, *map(_NAMES.__getitem__, _REQUIRED)),
            "period, loans and provisions",
            items,
            labels,
        )
    return Wanted(has_columns(PERIOD_NAMES, items), "period, and loans, provisions or another figure", items, labels)


def read_panel(*files: TableFile, each_doubt: bool = False) -> UserTable:
    parts = [_read_part(file, _wanted(is_whole=len(files) == 1)) for file in files]
    name, file, frequency = " and ".join(part.grid.name for part in parts), files[0], parts[0].frequency
    rows = _joined(parts, name)
    _refuse_idle_layouts(parts, rows, name)
    amounts = [column for column in AMOUNTS if column in rows.columns]
    _refuse_negative_costs(parts)
    if not all(part.grid.layout.keep_totals for part in parts):
        sums.refuse_totals(
            rows, name, file, {column: _heading(parts, column.removesuffix("_id")) for column in series_of(rows)}
        )
    first_days = all(has_first_days(part.grid, part.columns["period"]) for part in parts)
    _refuse_other_year_end(rows, frequency, name, file, first_days)
    doubts = list(flow_doubts.flow_doubts(rows, "provisions", frequency, has_first_days=first_days))
    rows = figures.own_flows(rows, [flow for flow in _FLOWS if flow in rows.columns], frequency)
    # Flows that cover something else make every size look wrong.
    doubts += _doubts(rows, frequency, amounts, parts, are_flows_sure=not any(doubt.places.height for doubt in doubts))
    notes = [
        _summary(rows, frequency, parts),
        *(note for part in parts for note in part.notes),
        *_repeats(rows, amounts),
    ]
    short_name = " and ".join(own.path.name for own in files)
    notes += as_notes(doubts, file, short_name, frequency, each=each_doubt)
    layouts = [part.grid.layout.filled(columns=_mapping(part)) for part in parts]
    rows = rows.with_columns(plain_labels(rows["category"])) if "category" in rows else rows
    return UserTable(rows.drop(ROW, COVERS, YEAR_END, _FILE), frequency, notes, layouts)


def _doubts(
    rows: pl.DataFrame, frequency: Frequency, amounts: list[str], parts: Sequence[_Part], *, are_flows_sure: bool
) -> Iterator[Doubt]:
    yield from panel_doubts.level_breaks(rows)
    yield from panel_doubts.unknowns(rows, amounts)
    if any(part.grid.layout.costs != "positive" for part in parts):
        yield from panel_doubts.turned_signs(rows, [cost for cost in _COSTS if cost in amounts])
    yield from panel_doubts.stocks(rows, frequency, _heading(parts, "provisions")) if are_flows_sure else ()
    yield from panel_doubts.two_spellings(rows)
    yield from panel_doubts.missing_rows(rows)
    yield from () if all(part.grid.layout.keep_totals for part in parts) else sums.subtotals(rows)


def _heading(parts: Sequence[_Part], ours: str) -> str:
    return next((part.heading(ours) for part in parts if ours in part.columns), ours)


def _mapping(part: _Part) -> dict[str, str]:
    """The columns that go by another name than ours."""
    found = {ours: part.heading(ours) for ours in part.columns if ours != "period"}
    return {ours: heading for ours, heading in found.items() if plain_name(heading) != ours}


def _read_part(file: TableFile, wanted: Wanted) -> _Part:
    if unknown := set(file.layout.columns) - {*_NAMES, *PERIOD_PARTS, ITEM, VALUE}:
        choices = ", ".join([*PERIOD_PARTS, *_NAMES, ITEM, VALUE])
        raise InputError(f"--column {min(unknown)}: the columns that can be mapped are {choices}")
    grid = read_grid(file, wanted)
    # A mart's own columns say the same thing twice, and are no ambiguity.
    names = _NAMES | ({"bank": ("bank", "bank_id")} if "bank_id" in grid.columns else {})
    found = {"period": period_column(grid)} | {
        name: column for name, known in names.items() if (column := grid.find(*known))
    }
    grid = without_other_lengths(
        _without(grid, [found[name] for name in ("bank", "category") if name in found]), found["period"]
    )
    layout, amounts = grid.layout, {name: column for name, column in found.items() if name in AMOUNTS}
    if layout.bank and "bank" in found:
        raise InputError(f"{grid.name}: its layout says that it is about {layout.bank}, and it has a column of banks")
    labels = {name: grid.labels(found[name]) for name in ("group", "state") if name in found}
    banks = read_labels(grid, found["bank"]).replace("total", ONE_BANK) if "bank" in found else None
    periods, frequency = read_periods(grid, found["period"], layout.period_length, by=banks)
    numbers = read_numbers(grid, amounts.values())
    if "loans" in found:
        grid.refuse(
            numbers[found["loans"]] < 0,
            found["loans"],
            lambda text: f"is negative, which loans cannot be; if it means unknown, {grid.ways({'unknown': [text]})}",
        )
    rows = grid.cells.select(
        ROW, period=periods, bank_id=pl.lit(layout.bank or ONE_BANK) if banks is None else banks, **labels
    )
    rows = rows.hstack(numbers.select(**amounts))
    if "holder" in found:
        rows = rows.with_columns(holder_id=HOLDER + grid.labels(found["holder"]).str.strip_prefix(HOLDER))
    if "category" in found:
        rows = rows.with_columns(category=read_labels(grid, found["category"]))
    unused = [
        column for column in grid.columns if column not in (*found.values(), "year") and grid.cells[column].count()
    ]
    _refuse_repeats(grid, rows, found["period"], unused, wanted)
    rows, notes = figures.as_said(rows, list(amounts), layout, frequency), grid.notes_on(unused)
    if layout.costs == "negative":
        turned = [cost for cost in _COSTS if cost in amounts and rows[cost].sum() < 0] or [
            c for c in amounts if c == _COSTS[0]
        ]
        notes.append(important("sign_turned", "The sign of {columns} was turned.", columns=turned))
        rows = rows.with_columns((0 - pl.col(cost)).alias(cost) for cost in turned)
    return _Part(grid, rows, frequency, found, notes)


def _without(grid: Grid, columns: list[str]) -> Grid:
    for name in grid.layout.without:
        named = (plain_labels(grid.labels(column)).eq_missing(plain_name(name) or name) for column in columns)
        is_named = grid.cells.select(pl.any_horizontal(pl.repeat(False, pl.len()), *named)).to_series()
        if is_named.all():
            raise InputError(f"{grid.name}: --without {name!r}: that leaves no rows")
        grid.seen.update([name] * is_named.any())
        grid = grid.only(~is_named)
    return grid


def _refuse_repeats(grid: Grid, rows: pl.DataFrame, period: str, unused: list[str], wanted: Wanted) -> None:
    key = [*series_of(rows), "period"]
    rows = rows.with_columns(plain_labels(rows["category"])) if "category" in rows else rows
    if (repeats := (~rows.select(pl.struct(key).is_first_distinct()).to_series()).arg_true()).len():
        index = repeats[0]
        same = grid.cells.filter(
            rows.select(pl.all_horizontal(pl.col(name) == rows[name][index] for name in key)).to_series()
        )
        whose = "".join(f" for {rows[name][index]}" for name in key[:-1] if rows[name][index] != ONE_BANK)
        cause = f"the period {grid.cells[period][index]}{whose} is a duplicate of row {same[ROW][0]}"
        grid.fail(index, period, f"{cause}; {telling_apart(same.select(ROW, *unused), grid.file, wanted)}")


def _joined(parts: Sequence[_Part], name: str) -> pl.DataFrame:
    """Files may add periods, banks or columns. Where two have the same figure, they must agree."""
    first = parts[0]
    for part in parts[1:]:
        if part.frequency is not first.frequency:
            raise InputError(
                f"{first.grid.name} is by {first.frequency.word}, and {part.grid.name} by {part.frequency.word}; they"
                f" cannot be joined"
            )
        if ("category" in part.rows) != ("category" in first.rows) or (
            (ONE_BANK in part.rows["bank_id"]) != (ONE_BANK in first.rows["bank_id"])
        ):
            way = f"give each the same, or {replace(part.grid.file, told_by='layout').how(bank='NAME')}"
            raise InputError(
                f"{first.grid.name} and {part.grid.name} do not both have a column of banks, or of categories; {way}"
            )
    rows = pl.concat((part.rows.with_columns(pl.lit(at).alias(_FILE)) for at, part in enumerate(parts)), how="diagonal")
    for column in (column for column in _REQUIRED if column not in rows.columns):
        raise InputError(f"{name}: no file has {column}; give {first.grid.file.how(columns={column: 'NAME'})}")
    key = [*series_of(rows), "period"]
    if "category" in rows:
        rows = rows.with_columns(pl.col("category").first().over(plain_labels(rows["category"])))
    if len(parts) > 1:
        rows = rows.with_columns(pl.col("bank_id").first().over(pl.col("bank_id").str.to_lowercase()))
        has_flows = pl.any_horizontal(pl.col(flow).is_not_null() for flow in _FLOWS if flow in rows)
        rows = rows.with_columns(pl.when(has_flows).then(pl.col(COVERS, YEAR_END)))
        twice = rows.filter(pl.len().over(key) > 1)
        for column in (column for column in (*AMOUNTS, COVERS) if column in rows.columns):
            differing = twice.drop_nulls(column).filter(pl.col(column).n_unique().over(key) > 1).sort(*key, _FILE)
            if differing.height:
                one, other = differing.unique([*key, column], maintain_order=True).head(2).to_dicts()
                places = " and ".join(f"{parts[row[_FILE]].grid.name}, row {row[ROW]}," for row in (one, other))
                way = "leave one out with --keep or --without, or name each file's bank with `bank` in a --layout file"
                raise InputError(
                    f"{places} differ in {column.strip('#')} for {one['bank_id']} in"
                    f" {first.frequency.label(one['period'])}: {one[column]} and {other[column]}; {way}"
                )
        rows = (
            rows.group_by(key).agg(pl.all().first(ignore_nulls=True)).with_columns(pl.col(COVERS).fill_null("period"))
        )
    return rows.sort(key)


def _refuse_idle_layouts(parts: Sequence[_Part], rows: pl.DataFrame, name: str) -> None:
    """What flags say is said of every file, so it need fit only one."""
    seen, columns = (
        {said for part in parts for said in part.grid.seen},
        {ours for part in parts for ours in part.columns},
    )
    for layout in (part.grid.layout for part in parts):
        for label in (label for label in (*layout.without, *layout.rename) if label not in seen):
            raise InputError(
                f"{name}: {'--without' if label in layout.without else 'rename'} {label!r}: no bank or category has"
                f" that name"
            )
        for ours in (ours for ours in layout.columns if ours in _NAMES and ours not in columns):
            raise InputError(
                f"{name}: no column {layout.columns[ours]!r} for {ours}; its columns are"
                f" {listed(parts[0].grid.columns)}"
            )
        figures.refuse_idle_fixes(layout.fix, rows, parts[0].frequency, name)


def _refuse_negative_costs(parts: Sequence[_Part]) -> None:
    for part in (part for part in parts if not part.grid.layout.costs):
        for cost in (cost for cost in _COSTS if cost in part.rows.columns):
            below, above = int((part.rows[cost] < 0).sum()), int((part.rows[cost] > 0).sum())
            if below > 1 and below >= _MOSTLY_NEGATIVE * (below + above) and part.rows[cost].sum() < 0:
                how = part.grid.file.how
                raise InputError(
                    f"{part.grid.name}, row {part.rows.filter(pl.col(cost) < 0)[ROW][0]} and {below - 1:,} more:"
                    f" {cost} is negative."
                    f" If the table shows costs so, give {how(costs='negative')}; if these are releases,"
                    f" {how(costs='positive')}"
                )


def _refuse_other_year_end(
    rows: pl.DataFrame, frequency: Frequency, name: str, file: TableFile, first_days: bool
) -> None:
    """Where the year's end is only taken to be December."""
    if frequency is not Frequency.YEAR and (rows[COVERS] == "year-to-date").all() and not rows[YEAR_END].count():
        for at in flow_doubts.shared_restart(rows, "provisions", frequency).to_dicts():
            way = file.how(**flow_doubts.settling(at, frequency, has_first_days=first_days))
            instead = " in place of --year-to-date" * (at["flows"] != "year-to-date")
            raise InputError(
                f"{name}: provisions start again after {at['after']}. Give {way}{instead}; or if they run to December,"
                f" {file.how(year_end=12)}"
            )


def _summary(rows: pl.DataFrame, frequency: Frequency, parts: Sequence[_Part]) -> Note:
    banks, periods = rows["bank_id"].n_unique(), rows["period"].unique().sort()
    columns = {ours: _heading(parts, ours) for part in parts for ours in part.columns}
    said = f"Read {{files}}: {{banks:,}} bank{'s' * (banks > 1)}"
    said += " in {categories:,} categories" * ("category" in rows)
    said += f", {{periods:,}} {{frequency}}{'s' * (periods.len() > 1)} from {{first}} to {{last}}; {{columns}}"
    covers = rows[COVERS].unique().sort().to_list()
    return background(
        READ,
        said + "; flows are {flows}" * (covers != ["period"]) + ".",
        files=[part.grid.file.path.name for part in parts],
        banks=banks,
        categories=rows["category"].n_unique() if "category" in rows else 0,
        periods=periods.len(),
        frequency=frequency.word,
        first=frequency.label(periods[0]),
        last=frequency.label(periods[-1]),
        columns=[
            ours if plain_name(heading) == ours else f"{ours} from {heading!r}" for ours, heading in columns.items()
        ],
        flows=covers,
    )


def _repeats(rows: pl.DataFrame, amounts: Sequence[str]) -> Iterator[Note]:
    """A figure that is the same in all of a bank's categories may be the bank's total, copied down."""
    if "category" not in rows.columns:
        return
    given = [name for name in amounts if (rows[name] != 0).any()]
    split = rows.filter(pl.len().over("bank_id", "period") > 1)
    distinct = split.group_by("bank_id", "period").agg(pl.col(given).n_unique())
    for name in (name for name in given if distinct[name].max() == 1):
        said = (
            f"{{column}} is the same in all of a bank's categories, and was"
            f" {'added up' if name in BY_CATEGORY else 'counted once'}."
        )
        yield important("same_in_all_categories", said, column=name)
