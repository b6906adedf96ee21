"""Compare two releases or warehouses, with the largest changes first and their cause."""

import filecmp
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import polars as pl
from pydantic import InstanceOf

from dynprov.analyses.diff_causes import with_causes
from dynprov.analyses.options import Banks, FromRelease, Quarters, mart_names
from dynprov.analyses.results import Result, View
from dynprov.reports import differences as words
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import Texts, option
from dynprov.schemas.periods import named_quarters
from dynprov.schemas.tables import AMOUNT_UNIT, Table, tables
from dynprov.transforms import differences as cells
from dynprov.transforms.differences import By, Comparison, Tolerance
from dynprov.warehouse import releases
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.changes import Change, changes
from dynprov.warehouse.manifest import MANIFEST, read_manifest
from dynprov.warehouse.marts import CALL_ITEMS, DESCRIPTION, KeptMarts, Marts, catalogue_of, shared_start
from dynprov.warehouse.store import Store

Value = TypeVar("Value")
MOST_ROWS = 1_000_000
_MART, _KIND, _QUARTER = pl.col("mart"), pl.col("kind"), pl.col("quarter")
_MOST_MOVERS = 3


CHANGES = View("mart column change bank_id quarter count old new cause within name")
_ROWS_SHOWN = 30
_Side = str | Path | InstanceOf[Store] | None


class Options(FromRelease):
    example = "--by bank --mart provision_paths --tolerance 0.001"
    python_only = ("release",)
    old: _Side = option(
        None, "A release's id, or the folder of a warehouse or a copy; else the last but one.", place="argument"
    )
    new: _Side = option(None, "Another; else the current marts.", place="argument")
    by: By = option("column", "What a row stands for. It has a count, and the largest change.")
    marts: Texts = option((), "Only this mart.", "--mart", "NAME", complete=mart_names)
    columns: Texts = option((), "Only this column.", "--column", "NAME")
    banks: Banks = ()
    quarters: Quarters = ()
    tolerance: float | None = option(
        None, "Pass over changes up to this share of a figure; else only rounding.", metavar="SHARE", ge=0, lt=1
    )
    absolute_tolerance: float | None = option(
        None, "Pass over changes up to this size, in each column's own unit.", metavar="SIZE", ge=0
    )
    limit: int = option(100_000, "The most rows to give.", metavar="N", ge=1, le=MOST_ROWS)
    exit_code: bool = option(False, "Fail, with exit 1, if anything differs.")


@dataclass(frozen=True)
class Diff:
    """`warnings` say what the table leaves out or cannot vouch for."""

    table: pl.DataFrame
    headline: Note
    causes: list[Note]
    warnings: list[Note]


def run(options: Options) -> Result:
    store = options.store
    later = _side(store, options.new) if options.new is not None else store
    earlier = _side(store, options.old) if options.old is not None else _before(later)
    found = _read(earlier, lambda before: _read(later, lambda after: compare(before, after, options)))
    notes, rows = [*found.causes, *found.warnings], found.table
    if rows.is_empty():
        return Result(rows, [found.headline, *notes], brief=Result(notes=notes, text=str(found.headline)))
    shown = rows if "limit" in options.model_fields_set else rows.head(_ROWS_SHOWN)
    legend = "A row counts one kind of change in one {by}, and shows the largest. " * (options.by != "cell")
    on_screen = [
        found.headline,
        *notes,
        important("legend", legend + "Amounts are thousands of dollars.", by=options.by),
    ]
    on_screen += [_largest(shown.height)] * (shown.height < rows.height)
    failure = DynprovError("the figures differ") if options.exit_code else None
    brief = Result(words.for_people(shown, options.by), on_screen, CHANGES)
    return Result(rows, [found.headline, *notes], brief=brief, failure=failure)


def _largest(rows: int) -> Note:
    return important("more_changes", "These are the {rows:,} largest; --limit gives more.", rows=rows)


def _side(store: Store, name: str | Path | Store) -> Store | Marts:
    if isinstance(name, Store):
        return name
    folder = Path(name).expanduser()
    if (folder / MANIFEST).is_file():
        # A copy for readers, or a release's own folder.
        return (Marts if (folder / DESCRIPTION).exists() else KeptMarts)(folder, read_manifest(folder / MANIFEST))
    if folder.is_dir():
        return Store(folder)
    with suppress(InputError):
        if Store(store.root, str(name)).manifest():
            return Store(store.root, str(name))
    raise InputError(f"{name} is no folder, and no release in {store.root}; `dynprov releases` lists those")


def _read(side: Store | Marts, reader: Callable[[Marts], Value]) -> Value:
    return side.read(reader) if isinstance(side, Store) else reader(side)


def _before(side: Store | Marts) -> Store:
    if not isinstance(side, Store):
        raise InputError(f"{side.folder} is one release alone; name the earlier one too")
    release = side.read(lambda marts: marts.manifest.release_id)
    known = [manifest.release_id for manifest in releases.listed(side)]
    if known[0] == release:
        raise InputError(f"{side.root} has no release before {release}; name another warehouse to compare it with")
    return Store(side.root, known[known.index(release) - 1])


def compare(old: Marts, new: Marts, options: Options) -> Diff:
    pair = _Pair(old, new, options)
    rows, totals = cells.largest_first(pair.pieces(), options.by, options.limit)
    found, altered = changes(old.manifest, new.manifest), list(pair.alterations())
    causes = [important("cause", "{cause}: {change}.", cause=one.cause.capitalize(), change=one.words) for one in found]
    if rows.height and not (found or altered):
        is_exact = old.manifest.software and new.manifest.software
        same = "code and libraries are the same" if is_exact else "version are the same, and the code was not recorded"
        said = f"The manifests show no cause: the inputs, settings{',' if is_exact else ' and'} {same}."
        causes.append(important("no_cause", said))
    warnings = [important("altered", "ALTERED: {change}.", change=change.words) for change in altered]
    if rows.height > options.limit:
        warnings.append(_largest(options.limit))
    if pair.unkept:
        warnings.append(pair.about_the_unkept())
    if old.manifest.synthetic or new.manifest.synthetic:
        warnings.append(important("synthetic", "These figures come from SYNTHETIC filings."))
    rows = with_causes(pair.named(rows.head(options.limit)), [*found, *altered], pair.tables)
    is_part = bool(options.marts or options.columns or options.banks or options.quarters or pair.unkept)
    headline = words.headline(_label(old, new), _label(new, old), totals, is_part=is_part)
    return Diff(rows, important("headline", "{summary}", summary=headline), causes, warnings)


def with_figures(marts: Marts) -> tuple[str, ...]:
    """All but the findings, which are remarks on the figures."""
    return tuple(name for name in marts.names if name != "quality_findings")


def moved_most(old: Marts, new: Marts) -> list[str]:
    """For a run's summary: the largest change to a published figure, in each of the marts where those are largest."""
    pair = _Pair(old, new, Options(by="mart", marts=with_figures(new)))
    rows, _ = cells.largest_first(pair.pieces(), "mart", MOST_ROWS)
    moved = rows.filter(_KIND.is_in([cells.CHANGED, cells.NOW_UNKNOWN]))
    # Rounding must not put a figure ahead of the filed one that it is made from.
    keys = [
        pl.col("unit").ne_missing(AMOUNT_UNIT),
        -cells.SIZE.round_sig_figs(6),
        _MART.cast(pl.Enum(list(pair.tables))),
    ]
    moved = moved.sort(keys, maintain_order=True).unique("mart", keep="first", maintain_order=True)
    moved = moved if moved.height else rows.filter(_KIND == cells.ROW_REMOVED)
    return [words.sentence(row) for row in pair.named(moved.head(_MOST_MOVERS)).iter_rows(named=True)]


def _label(marts: Marts, other: Marts) -> str:
    home, others = (one.folder.parents[isinstance(one, KeptMarts)].absolute() for one in (marts, other))
    is_plain = home == others and marts.manifest.release_id != other.manifest.release_id
    return f"release {marts.manifest.release_id}" + f" in {marts.folder}" * (not is_plain)


@dataclass(frozen=True)
class _Pair:
    old: Marts
    new: Marts
    options: Options

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The marts that were asked for, in the catalogue's order."""
        old, new = (tables(catalogue_of(marts.manifest)) for marts in (self.old, self.new))
        known = {name: replace(table, fields=table.fields + old[name].fields) for name, table in new.items()}
        names = {*self.old.names, *self.new.names}
        for name in set(self.options.marts) - names:
            raise InputError(f"no mart {name!r} on either side; the marts are {', '.join(sorted(names))}")
        chosen = {name: table for name, table in known.items() if name in (self.options.marts or names)}
        fields = {field.name for table in chosen.values() for field in table.fields}
        for name in set(self.options.columns) - fields - (self._codes() if CALL_ITEMS in chosen else set()):
            raise InputError(f"no column {name!r} in {', '.join(self.options.marts) or 'any mart'}")
        return chosen

    def _codes(self) -> set[str]:
        sides = (marts for marts in (self.old, self.new) if self.options.columns and CALL_ITEMS in marts.held)
        return {code for marts in sides for code in marts.captions()}

    @cached_property
    def unkept(self) -> list[str]:
        """Marts that both sides published, perhaps not alike, and one no longer has."""
        both = [name for name in self.tables if name in self.old.names and name in self.new.names]
        gone = [name for name in both if name not in self.old.held or name not in self.new.held]
        return [name for name in gone if not (seals := _seals(self.old, name)) or seals != _seals(self.new, name)]

    def about_the_unkept(self) -> Note:
        is_narrowed = self.options.banks or self.options.quarters
        left_out = [name for name in self.unkept if is_narrowed or name == CALL_ITEMS]
        signed = [name for name in self.unkept if name not in left_out]
        said = " Columns are compared as wholes, and shown by their sums, in {as_wholes}." * bool(signed)
        said += " Nothing is compared in {left_out}." * bool(left_out)
        return important(
            "marts_not_kept", f"One side lacks some of its marts.{said}", as_wholes=signed, left_out=left_out
        )

    @cached_property
    def _bank_ids(self) -> list[str]:
        ids = set()
        for bank in self.options.banks:
            failures = []
            for marts in (self.new, self.old):
                try:
                    ids.add(find_bank(marts, bank))
                except InputError as error:
                    failures.append(error)
            if len(failures) > 1:
                raise failures[0]
        return sorted(ids)

    def alterations(self) -> Iterator[Change]:
        for marts in (self.old, self.new):
            for name in (name for name in marts.held if name in self.tables and not marts.is_whole(name)):
                said = f"{marts.damaged_files(name)[0]} is not as it was published"
                yield Change("altered file", said, "mart", (name,))

    def pieces(self) -> Iterator[pl.DataFrame]:
        for name, table in self.tables.items():
            wanted = self._wanted(table)
            if wanted is None:
                continue
            if name not in self.old.names or name not in self.new.names:
                kind = cells.MART_ADDED if name in self.new.names else cells.MART_REMOVED
                yield cells.conformed(pl.DataFrame({"mart": [name], "kind": kind, "count": 1}))
            elif name in self.old.held and name in self.new.held:
                yield from self._of_files(table, wanted)
            elif name in self.unkept and not wanted:
                yield self._of_signatures(table)

    def _wanted(self, table: Table) -> list[pl.Expr] | None:
        """Which of its rows to compare. None if the mart has nothing that was asked for."""
        options, bank = self.options, cells.bank_of(table)
        has_column = not options.columns or table.name == CALL_ITEMS or set(options.columns) & set(table.schema)
        if not has_column or (options.banks and bank is None) or (options.quarters and "quarter" not in table.identity):
            return None
        of_banks = [bank.is_in(self._bank_ids)] if options.banks and bank is not None else []
        return of_banks + [_QUARTER.is_in(named_quarters(options.quarters))] * bool(options.quarters)

    def _of_files(self, table: Table, wanted: list[pl.Expr]) -> Iterator[pl.DataFrame]:
        """A file that fails its checksum is still compared if it can be read, to show what was done to it."""
        options, sides = self.options, (self.old, self.new)
        tolerance = Tolerance(options.tolerance, options.absolute_tolerance)
        comparison = Comparison(table, options.by, tolerance, options.limit)
        old, new = ({path.name: path for path in marts.paths(table.name)} for marts in sides)
        has_key = all(marts.is_whole(table.name) for marts in sides)
        try:
            for name in sorted(old.keys() | new.keys()):
                if name in old and name in new and filecmp.cmp(old[name], new[name], shallow=False):
                    continue
                # A quarter of call_items that one side lacks has the other's columns, and no rows.
                scan = pl.scan_parquet(old.get(name) or new[name], glob=False)
                before = scan if name in old else scan.clear()
                after = pl.scan_parquet(new[name], glob=False) if name in new else scan.clear()
                if has_key and name in old and name in new and (same := shared_start(old[name], new[name])):
                    before, after = before.slice(same), after.slice(same)
                if wanted:
                    before, after = before.filter(*wanted), after.filter(*wanted)
                yield from comparison.of(before, after, options.columns, has_key=has_key)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            for marts in (marts for marts in sides if not marts.is_whole(table.name)):
                raise marts.damaged(table.name) from error
            raise

    def _of_signatures(self, table: Table) -> pl.DataFrame:
        from dynprov.warehouse.signatures import differences, sign_file

        name, units = table.name, {field.name: field.unit for field in table.fields}
        if name == CALL_ITEMS:
            # It has no signatures, and other bytes need not be other figures.
            return cells.COLUMNS.to_frame()
        old, new = (
            marts.manifest.contents.get(name) or (sign_file(marts.files(name)[0]) if name in marts.held else {})
            for marts in (self.old, self.new)
        )
        shared = old.keys() & new.keys() & set(self.options.columns or new)
        rows = differences({name: {column: old[column] for column in old if column in shared}}, {name: new})
        return cells.conformed(
            rows.rename({"total_then": "old_value", "total_now": "new_value"}).with_columns(
                kind=pl.lit(cells.TOTAL_CHANGED),
                count=1,
                row=pl.lit("the sum of all rows"),
                unit=pl.col("column").replace_strict(units, default=None),
            )
        )

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With each bank's latest name."""
        ids = rows["bank_id"].drop_nulls().unique()
        names = [pl.DataFrame(schema={"bank_id": pl.String, "name": pl.String})]
        for marts in (self.old, self.new):
            for mart, key in (("holder_quarters", "holder_id"), ("bank_quarters", "bank_id")):
                if ids.len() and marts.is_whole(mart) and mart in {*rows["mart"].unique(), "bank_quarters"}:
                    known = marts.scan(mart).filter(pl.col(key).is_in(ids.implode()))
                    names.append(known.select(bank_id=key, name="name").drop_nulls().collect())
        latest = pl.concat(names).unique("bank_id", keep="last")
        joined = rows.join(latest, on="bank_id", how="left", maintain_order="left")
        return joined.drop("name").insert_column(rows.get_column_index("bank_id") + 1, joined["name"])


def _seals(marts: Marts, name: str) -> dict[str, str]:
    return {path: seal for path, seal in marts.manifest.checksums.items() if path.startswith((f"{name}.", f"{name}/"))}
