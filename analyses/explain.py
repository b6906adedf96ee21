"""Trace a figure to its raw file, codes and arithmetic."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import polars as pl

from dynprov.analyses.data import Needs, warehouse_dataset
from dynprov.analyses.filings import read_bank
from dynprov.analyses.funds import run_scenario
from dynprov.analyses.options import BANK_HELP, FromRelease, Published
from dynprov.analyses.results import Result, View
from dynprov.analyses.scenario_options import AnyRule, rule_option
from dynprov.analyses.scenarios import amended, saved_scenarios
from dynprov.schemas import formulas
from dynprov.schemas.catalogue import CATEGORIES, FOREIGN_FORM, FORMS, REMAINDER, category_column, fdic_quarterly
from dynprov.schemas.declared import declared
from dynprov.schemas.eras import in_codes
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import HOLDER, INDUSTRY
from dynprov.schemas.notes import important
from dynprov.schemas.options import Text, option
from dynprov.schemas.periods import QUARTERS, shift_quarter
from dynprov.schemas.tables import fields, table, year_to_date
from dynprov.transforms.panel.filling import filled_from
from dynprov.transforms.panel.industry import IS_FILER
from dynprov.transforms.panel.npl import MEASURES
from dynprov.transforms.panel.witness import flows_differ
from dynprov.warehouse import raw as archive
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.manifest import RawFile, Served
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.source_ranking import held_from
from dynprov.warehouse.workspace import Workspace

STEPS = View("figure quarter working value", "figure quarter raw_file", exact="value")
_STEP = pl.Schema(
    {"figure": pl.String, "quarter": pl.String, "value": pl.Float64, "working": pl.String, "raw_file": pl.String}
)
# {name} is another figure of the same bank and quarter, and {name<} that of the quarter before.
_WORKINGS: dict[str, str] = {
    **declared("tables")["workings"],
    **{
        name: " + ".join(f"{'-' * (sign < 0)}{{{part}}}" for part, sign in parts.items()).replace("+ -", "- ")
        for name, parts in MEASURES.items()
    },
    **{f"{name}_ratio": f"{{{name}}} / {{loans}}" for name in MEASURES},
}
_REFERENCE = re.compile(r"\{(\w+)(<?)\}")
_AS_FILED = ("first_quarter", "push_down", "inferred_restart", "first_report")
_FROM_THE_RULE = ("general_allowance", "general_provision", "unabsorbed_provision")


class Options(FromRelease):
    python_only = ("release",)
    example = "general_allowance --bank US --quarter 2007Q3"
    column: str = option(..., "A published column, such as charge_offs or general_allowance.", place="argument")
    bank: Text = option(INDUSTRY, BANK_HELP, metavar="ID")
    quarter: Text | None = option(None, "Of a quarterly figure.", metavar="QUARTER")
    category: str | None = option(None, "For a figure of loan_categories.", metavar="NAME")
    scenario: Published
    rule: AnyRule | None = rule_option(None, "That scenario's rule, if it is a user's own.")


def run(options: Options) -> Result:
    if options.release:
        raise InputError(
            "explain traces the current marts; `rebuild --release ID --into DIR` makes a release current there"
        )
    workspace = Workspace.at(options.warehouse)
    column, quarter, category = options.column, options.quarter, options.category

    def trace(marts: Marts) -> Result:
        tracer = _Tracer(workspace, marts, find_bank(marts, options.bank), options.scenario, options.rule)
        is_quarterly = column in table("bank_quarters").schema or (
            quarter and column in table("provision_paths").schema
        )
        if column in table("provision_summary").schema and not is_quarterly:
            tracer.summary(column)
        elif column in ("alpha", "beta"):
            tracer.rates()
        elif quarter is None:
            raise InputError(f"say which quarter's {column} with --quarter")
        else:
            tracer.follow(
                category_column(column, category) if category else column, QUARTERS.label(QUARTERS.last(quarter))
            )
        whose = important("units", "Bank {bank}. Amounts are thousands of US dollars.", bank=tracer.bank)
        return Result(pl.DataFrame(tracer.steps, schema=_STEP, orient="row"), [whose], STEPS)

    return workspace.store.read(trace)


def _spelt(value: object) -> str:
    if isinstance(value, int | float):
        return "withheld" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.8g}"
    return "blank" if value is None else str(value)


class _Tracer:
    def __init__(self, workspace: Workspace, marts: Marts, bank: str, scenario: str, rule: object = None) -> None:
        self._rule = rule
        self._workspace, self._marts, self.bank, self._scenario = workspace, marts, bank, scenario
        self.steps: list[tuple[str, str | None, float | None, str, str | None]] = []
        self._seen: set[tuple[str, str]] = set()
        self._cells: dict[tuple[str, str], tuple[pl.DataFrame, dict[str, RawFile]]] = {}

    @cached_property
    def _published(self) -> dict[str, dict[str, Any]]:
        """All that the marts say of the bank, by quarter."""
        known: dict[str, dict[str, Any]] = {}
        own = "industry_quarters" if self.bank == INDUSTRY else "bank_quarters"
        own = "holder_quarters" if self.bank.startswith(HOLDER) else own
        for name in (own, "npl_measures", "provision_paths", "provision_accounts", "loan_categories"):
            for row in self._rows(name).to_dicts():
                named = (
                    {category_column(measure, row["category"]): value for measure, value in row.items()}
                    if "category" in row
                    else row
                )
                known.setdefault(row["quarter"], {}).update(named)
        return known

    def _rows(self, mart: str) -> pl.DataFrame:
        rows = self._marts.scan(mart)
        wanted = {"bank_id": self.bank, "scenario": self._scenario}
        wanted |= {"holder_id": self.bank} if mart == "holder_quarters" else {}
        return rows.filter(
            True, *(pl.col(key) == value for key, value in wanted.items() if key in rows.collect_schema())
        ).collect()

    def follow(self, name: str, quarter: str) -> None:
        if (name, quarter) in self._seen:
            return
        self._seen.add((name, quarter))
        row = self._published.get(quarter)
        if row is None:
            raise InputError(f"bank {self.bank} has nothing published for {quarter}")
        entries, entry = dict(self._workspace.catalogue.entries), name.removesuffix("_ytd")
        if name not in row and (entry not in entries or self.bank.startswith(HOLDER)):
            raise InputError(
                f"no figure {name} is published for bank {self.bank} in {quarter}; `dynprov dictionary` lists them"
            )
        if name in _FROM_THE_RULE:
            self._fund(name, quarter)
        elif name == "credit_growth" and row[name] is None and row.get("loans_missing"):
            self._add(name, quarter, None, "WITHHELD, as a material part of the industry is missing")
            self.follow("loans_missing", quarter)
        elif name in _WORKINGS and not (name == "credit_growth" and self.bank.startswith(HOLDER)):
            self._derived(name, quarter, _WORKINGS[name])
        elif name.endswith(f"__{REMAINDER}"):
            measure = name.partition("__")[0]
            parts = [column for category in CATEGORIES if (column := category_column(measure, category)) in row]
            self._derived(name, quarter, " - ".join(f"{{{part}}}" for part in (measure, *parts)))
        elif entry not in entries:
            self._add(name, quarter, row[name], fields(self._workspace.catalogue)[name].description)
        elif name.startswith("loans__") and row.get(name.replace("loans", "is_estimated", 1)):
            self._add(
                name, quarter, row[name], f"ESTIMATED. {fields(self._workspace.catalogue)['is_estimated'].description}"
            )
            self.follow("loans", quarter)
        elif self.bank == INDUSTRY:
            self._summed(name, entry, quarter)
        elif self.bank.startswith(HOLDER):
            self._of_banks(name, quarter)
        elif entries[entry].kind == "flow" and name == entry:
            self._flow(name, quarter)
        else:
            self._filed(name, entry, quarter, row)

    def _add(self, name: str, quarter: str | None, value: object, working: str, raw_file: str | None = None) -> None:
        number = float(value) if isinstance(value, int | float) else None
        said = working if number is not None or value is None else f"{value}: {working}"
        self.steps.append((re.sub(r"__(\w+?)(_ytd)?$", r"\2 in \1", name), quarter, number, said, raw_file))

    def _derived(self, name: str, quarter: str, working: str, tail: str = "") -> None:
        def place(match: re.Match[str]) -> tuple[str, str]:
            return match[1], shift_quarter(quarter, -1) if match[2] else quarter

        def number(match: re.Match[str]) -> str:
            return _spelt(self._value(*place(match)))

        in_words = _REFERENCE.sub(lambda match: match[1] + " before" * len(match[2]), working)
        self._add(name, quarter, self._value(name, quarter), f"{in_words} = {_REFERENCE.sub(number, working)}{tail}")
        for part, when in map(place, _REFERENCE.finditer(working)):
            if when in self._published and part != "tax_rate":
                self.follow(part, when)

    def _value(self, name: str, quarter: str) -> Any:
        if name == "tax_rate":
            return self._marts.manifest.parameters[self._scenario]["tax_rate"]
        row, entry = self._published.get(quarter, {}), name.removesuffix("_ytd")
        if name not in row and row and "__" in name and name != entry:
            return self._evaluate(entry, quarter, row)[2]
        return row.get(name)

    def _flow(self, name: str, quarter: str) -> None:
        row, filed = self._published[quarter], year_to_date(name)
        basis, total = row["flow_basis"], name.partition("__")[0]
        given, fdics = fdic_quarterly(total), row | {"source": "fdic"}
        has_witness = given in dict(self._workspace.catalogue.entries) and self._served(quarter, "fdic")
        theirs = self._evaluate(given, quarter, fdics)[2] if has_witness else None
        is_own = "__" not in name and basis != "fdic_quarterly" and row[filed] is not None
        if "__" not in name and theirs is not None and theirs == row[name] and not is_own:
            self._filed(name, given, quarter, fdics)
            self._testimony(name, quarter)
            if row["source"] != "fdic":
                for when in filter(self._published.__contains__, (quarter, shift_quarter(quarter, -1))):
                    self.follow(filed, when)
            return
        if basis == "fdic_quarterly" and self._value(name, quarter) == self._value(filed, quarter):
            basis = "first_quarter"
        working = f"{{{filed}}}" if basis in _AS_FILED or quarter.endswith("Q1") else f"{{{filed}}} - {{{filed}<}}"
        pooled = (
            self._rows("mergers").filter(quarter=quarter, merger_kind="pooling")
            if "<" in working or basis == "first_report"
            else pl.DataFrame()
        )
        absorbed = [
            _Tracer(self._workspace, self._marts, bank, self._scenario)
            for bank in pooled.get_column("absorbed_bank_id", default=[])
        ]
        before = shift_quarter(quarter, -1)
        taken = "".join(f" - {_spelt(other._value(filed, before))} of bank {other.bank}" for other in absorbed)
        inferred = ", inferred" * pooled.get_column("is_inferred", default=pl.Series([False])).any()
        self._derived(name, quarter, working, f"{taken} ({row['flow_basis']}{inferred})")
        if "__" not in name and theirs is not None and self._testimony(name, quarter):
            self._filed(f"the FDIC's {name}", given, quarter, fdics)
        for other in absorbed:
            other.follow(filed, before)
            self.steps += [(f"{figure} of bank {other.bank}", *rest) for figure, *rest in other.steps]  # type: ignore[misc]

    def _testimony(self, flow: str, quarter: str) -> bool:
        """Add the rule's verdict, if the FDIC's figure for the quarter is not that of the filings."""
        found = self._rows("quality_findings").filter(quarter=quarter, check=flows_differ(flow))
        for gap, message in found.select("value", "message").rows():
            self._add(f"the FDIC's {flow} less the filings'", quarter, gap, message)
        return found.height > 0

    def _served(self, quarter: str, source: str) -> Served | None:
        return held_from(self._marts.manifest.inputs.sources(quarter), source)

    def _located(self, files: Iterable[RawFile]) -> str:
        store = self._workspace.store
        return "; ".join(
            dict.fromkeys(archive.location(store, raw).relative_to(store.root).as_posix() for raw in files)
        )

    def _bank_cells(self, quarter: str, row: Mapping[str, Any]) -> tuple[pl.DataFrame, dict[str, RawFile]]:
        source = row["source"]
        if (quarter, source) not in self._cells:
            served = self._served(quarter, source)
            assert served
            keys = ("fdic_cert", "rssd_id") if source == "fdic" else ("rssd_id", "fdic_cert")
            found = (read_bank(self._workspace, quarter, served, pl.col(key) == pl.lit(row[key])) for key in keys)
            first = next(found)
            self._cells[quarter, source] = first if first[0].height else next(found)
        return self._cells[quarter, source]

    def _formulas(self, quarter: str, row: Mapping[str, Any]) -> dict[str, formulas.Formula]:
        forms = FORMS[row["form"] != FOREIGN_FORM]
        return self._workspace.catalogue.formulas(row["source"], quarter, forms)

    def _evaluate(self, entry: str, quarter: str, row: Mapping[str, Any]) -> tuple[str, str, float | None]:
        """An entry's formula in codes, the same with the raw file's cells, and what that comes to."""
        resolved = self._formulas(quarter, row)
        if entry not in resolved:
            return "not collected in this source, form and quarter", "blank", None
        formula = in_codes(entry, resolved)
        cells, _ = self._bank_cells(quarter, row)
        if cells.height != 1:
            return "the source has no row for this bank", "blank", None
        cells = cells.with_columns(
            pl.lit(None, pl.Float64).alias(code) for code in formulas.names(formula) if code not in cells
        )
        value = cells.select(formulas.expression(formula).fill_nan(None)).item()
        return formulas.show(formula), formulas.show(formula, lambda code: _spelt(cells[code].item())), value

    def _filed(self, name: str, entry: str, quarter: str, row: Mapping[str, Any]) -> None:
        second = filled_from(row["filled_items"]).get(entry)
        said = f"FILLED from {second}, as {row['source']} lacks it: " if second else ""
        row = {**row, "source": second or row["source"]}
        codes, numbers, value = self._evaluate(entry, quarter, row)
        (_, file_of), resolved = self._bank_cells(quarter, row), self._formulas(quarter, row)
        used = formulas.names(in_codes(entry, resolved)) if entry in resolved else []
        files = [file_of[code] for code in used if code in file_of] or file_of.values()
        self._add(name, quarter, row.get(name, value), f"{said}{codes} = {numbers}", self._located(files))

    def _summed(self, name: str, entry: str, quarter: str) -> None:
        row = self._published[quarter]
        filers = self._marts.scan("bank_quarters").filter(IS_FILER, quarter=quarter)
        kinds = filers.select("source", "filled_items").unique().collect()
        serving = {*kinds["source"], *(filled_from(items).get(entry) for items in kinds["filled_items"])}
        sources = [served for served in self._marts.manifest.inputs.sources(quarter) if served.source in serving]

        def codes_in(served: Served) -> str:
            known = (self._workspace.catalogue.formulas(served.source, quarter, forms) for forms in FORMS)
            shown = dict.fromkeys(formulas.show(in_codes(entry, one)) for one in known if entry in one)
            return " on form 031, else ".join(shown) or "nothing"

        codes = "; where only the next source has the bank or the item, ".join(map(codes_in, sources))
        each = "each bank's flow from " if name in self._workspace.catalogue.flows else ""
        files = self._located(raw for served in sources for raw in served.inputs)
        self._add(name, quarter, row[name], f"the sum over {row['banks']:,} filers of {each}{codes}", files)

    def _of_banks(self, name: str, quarter: str) -> None:
        banks = self._marts.scan("bank_quarters").filter(holder_id=self.bank, quarter=quarter).collect()
        parts = " + ".join(f"{_spelt(value)} of bank {bank}" for bank, value in banks.select("bank_id", name).rows())
        self._add(name, quarter, self._published[quarter][name], parts)

    def _fund(self, name: str, quarter: str) -> None:
        self._seen |= {(figure, quarter) for figure in _FROM_THE_RULE}
        scenario = next(one for one in saved_scenarios(self._workspace.store) if one.name == self._scenario)
        scenario = amended(scenario, {"rule": self._rule})
        simulation = run_scenario(warehouse_dataset(self._marts, Needs.of(scenario)), scenario, [self.bank])
        row = simulation.paths.filter(quarter=quarter).row(0, named=True)
        if not math.isclose(row["general_allowance"], self._published[quarter]["general_allowance"], abs_tol=1e-6):
            raise InputError(f"the scenario {scenario.name} has changed since it was published; run `dynprov rebuild`")
        said = {key: _spelt(value) for key, value in row.items()}
        opening = _spelt(row["general_allowance"] - row["general_provision"] - row["inherited_allowance"])
        limits = f"the fund is kept from {said['floor']} to {said['cap'] if row['cap'] is not None else 'no cap'}"
        limits += f", with {said['locked']} locked on top" if row["locked"] else ""
        inherited = f" + {said['inherited_allowance']} inherited" if row["inherited_allowance"] else ""
        workings = {
            "general_allowance": f"{opening} before{inherited} + the rule's flow of {said['flow']}; {limits}",
            "general_provision": f"the change in the fund = {said['general_allowance']} - ({opening}{inherited})",
            "unabsorbed_provision": f"what the fund could not pay: it would have stood at {said['unclipped']}",
        }
        for figure in dict.fromkeys((name, "general_allowance")):
            self._add(figure, quarter, row[figure], workings[figure])
        flow = f"{said['accrual']} accrued - {said['sp_share']} x {said['provisions']} of provisions"
        self._add(
            "the rule's flow", quarter, row["flow"], f"{scenario.make_rule().formula}: {flow} ({row['path_basis']})"
        )
        self.rates()
        for part, when in (("provisions", quarter), ("loans", quarter), ("loans", shift_quarter(quarter, -1))):
            if when in self._published:
                self.follow(part, when)
        if self.bank == INDUSTRY:
            self.follow("credit_growth", quarter)

    def rates(self) -> None:
        rows = self._rows("calibrations").filter((pl.col("level") != "bank") | (pl.col("member") == self.bank))
        methods = {"alpha": "from {npl_measure} and loans", "beta": "the mean of provisions over loans"}
        for row in rows.to_dicts():
            for rate, method in methods.items():
                how = f"{method}, {{window}}".format(**row) if row["basis"] == "estimated" else row["basis"]
                if row[rate] is not None:
                    self._add(" ".join(filter(None, (rate, row["member"]))), row["effective_from"], row[rate], how)

    def summary(self, name: str) -> None:
        rows = self._rows("provision_summary")
        if rows.is_empty():
            raise InputError(f"bank {self.bank} has no fund in the scenario {self._scenario}")
        row = rows.row(0, named=True)
        quarter = (
            row["peak_quarter"]
            if name.startswith("peak")
            else (name.endswith("depleted_quarter") and row[name]) or row["last_quarter"]
        )
        self._add(name, quarter, row[name], fields(self._workspace.catalogue)[name].description)
        self.follow("general_allowance", quarter)
