"""Commands that read the marts."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from dynprov.cli.helping import mart_names
from dynprov.cli.options import (
    DEFAULT_WAREHOUSE,
    FileDialect,
    Output,
    ScenarioName,
    Warehouse,
    command,
    examples_folder,
)
from dynprov.cli.output import MOST_ROWS_SHOWN, format_of, remark, show, show_parts
from dynprov.cli.scenario_options import Level
from dynprov.schemas import limits
from dynprov.schemas.disk import writing_to
from dynprov.schemas.errors import DynprovError, InputError

if TYPE_CHECKING:
    from dynprov.warehouse.marts import Marts

Release = Annotated[str | None, Option(metavar="ID", help="Read the marts as this release published them.")]


@command("build", "--warehouse data")
def status(out: Output, warehouse: Warehouse = DEFAULT_WAREHOUSE) -> None:
    """Show coverage, gaps, sources and the last run. Exit 1 if any file is damaged."""
    from dynprov.analyses.status import status as warehouse_status

    rows, damaged = warehouse_status(warehouse)
    show(rows, out)
    if damaged:
        more = f", and so are {len(damaged) - 1} more files" * (len(damaged) > 1)
        raise DynprovError(f"{damaged[0]}{more}; `dynprov rebuild` restores what it can")


@command("build")
def doctor(out: Output, warehouse: Warehouse = DEFAULT_WAREHOUSE) -> None:
    """Try each service with one small request, and check the disk, Prefect and the warehouse."""
    from dynprov.analyses import doctor as trial
    from dynprov.flows.connection import try_out

    rows = trial.doctor(warehouse, {"prefect": try_out})
    show(rows, out)
    if failed := rows.filter(result=trial.FAILED)["check"].to_list():
        raise DynprovError(f"these checks failed: {', '.join(failed)}")


@command("look", '"SELECT quarter, loans FROM industry_quarters"')
def query(
    sql: Annotated[str, Argument(help="DuckDB SQL. Each mart is a view.")],
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    release: Release = None,
) -> None:
    """Run SQL on the marts."""
    from dynprov.analyses.query import query_notes
    from dynprov.warehouse.sql import run_query, stream_query
    from dynprov.warehouse.store import Store

    def stream(marts: "Marts") -> list[str]:
        show_parts(stream_query(marts, sql), out)
        return query_notes(marts, sql)

    store = Store(warehouse, release)
    if format_of(out) != "table":
        remark(store.read(stream, may_repeat=out.output is not None))
        return
    most = limits.RENDERED_ROWS if out.output else MOST_ROWS_SHOWN
    rows, notes = store.read(lambda marts: (run_query(marts, sql, most + 1), query_notes(marts, sql)))
    if out.output and rows.height > most:
        raise InputError(f"{out.output}: over {most:,} rows are too many for a text table; give --format csv")
    show(rows, out, notes, is_query=True)


@command("look", "--quarter 2009 --item loans")
def reconcile(
    dialect: FileDialect,
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    totals: Annotated[
        Path | None,
        Option("--totals", "--against", metavar="FILE", help="Compare with this table of published industry totals."),
    ] = None,
    unit: Annotated[
        Literal["dollars", "thousands", "millions", "billions"] | None,
        Option(help="Of --totals. Default: as its loans show."),
    ] = None,
    quarters: Annotated[
        list[str] | None, Option("--quarter", metavar="QUARTER", help="Only this quarter, year or range. Repeatable.")
    ] = None,
    items: Annotated[list[str] | None, Option("--item", metavar="NAME", help="Only this item. Repeatable.")] = None,
) -> None:
    """Set the warehouse against its second sources, or against published totals."""
    from dynprov.analyses import reconciliation

    asked = reconciliation.Asked(quarters or (), items or ())
    result = (
        reconciliation.against_totals(warehouse, totals, unit, dialect.dialect(), asked)
        if totals
        else reconciliation.against_sources(warehouse, asked)
    )
    show(result.table, out, result.notes, "reconcile")


@command("look", "industry_quarters --output industry.xlsx")
def export(
    what: Annotated[str, Argument(metavar="MART_OR_SQL", help="A mart's name, or a query.", autocompletion=mart_names)],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write.")],
    format: Annotated[
        Literal["csv", "xlsx", "parquet", "stata", "json"] | None, Option(help="Default: as the name ends.")
    ] = None,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    release: Release = None,
) -> None:
    """Write a mart or a query as CSV, xlsx, Parquet or Stata."""
    from dynprov.analyses import export as exporting
    from dynprov.warehouse.store import Store

    remark(exporting.export(Store(warehouse, release), what, output, format))


@command("rule", "--charts charts")
def report(
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Default: report.html in the warehouse.")
    ] = None,
    bank: Annotated[str | None, Option(metavar="ID", help="Report on one bank, against its size peers.")] = None,
    scenario: ScenarioName = "boston-fed",
    level: Level = None,
    charts: Annotated[Path | None, Option(metavar="DIR", help="Also save each chart here, as PNG and SVG.")] = None,
) -> None:
    """Write one HTML file that answers the question, and works offline."""
    from dynprov.analyses.report import write_report
    from dynprov.warehouse.store import Store

    print(f"Wrote {write_report(Store(warehouse), output, bank, scenario, charts, level)}")


@command("look", "charge_offs")
def dictionary(
    out: Output,
    term: Annotated[str | None, Argument(help="A field, an item code, or words to look for.")] = None,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    markdown: Annotated[bool, Option("--markdown", help="Print the whole dictionary as a Markdown page.")] = False,
) -> None:
    """Search the fields, with item codes by form and era."""
    from dynprov.analyses import dictionary as fields

    if markdown:
        print(fields.as_markdown(), end="")
        return
    result = fields.dictionary(warehouse, term)
    is_for_people = not (term or out.format or out.output)
    rows = (
        result.table.unique(["field", "description"], keep="first", maintain_order=True)
        if is_for_people
        else result.table
    )
    show(
        rows,
        out,
        result.notes if term else ["Give a term to see item codes."],
        "codes" if term else "fields",
    )


@command("look", "general_allowance --bank US --quarter 2007Q3")
def explain(
    column: Annotated[str, Argument(help="A published column, such as charge_offs or general_allowance.")],
    out: Output,
    bank: Annotated[str, Option(metavar="ID", help="RSSD id, cert:N, US or a name.")] = "US",
    quarter: Annotated[str | None, Option("--quarter", metavar="QUARTER")] = None,
    category: Annotated[str | None, Option(metavar="NAME", help="For a figure of loan_categories.")] = None,
    scenario: ScenarioName = "boston-fed",
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
) -> None:
    """Trace a figure to its raw file, codes and arithmetic."""
    from dynprov.analyses import lineage

    result = lineage.explain(warehouse, column, bank, quarter, category, scenario)
    show(result.table, out, result.notes, "explain")


@command("look", "bank --level bank")
def banks(
    text: Annotated[str, Argument(help="Part of a name, an RSSD id, or cert:N.")],
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    level: Level = None,
) -> None:
    """Find the id of a bank or a holding company."""
    from dynprov.warehouse.banks import search_banks
    from dynprov.warehouse.store import Store

    show(Store(warehouse).read(lambda marts: search_banks(marts, text, level or "bank")), out, view="banks")


@command("look", "my-examples")
def examples(folder: Annotated[Path, Argument(help="A new folder.")] = Path("examples")) -> None:
    """Copy the example tables, scenarios and programs to a folder."""
    from dynprov.warehouse.files import copy_folder, local_path

    if local_path(folder).exists():
        raise InputError(f"{folder} is there already; name a new folder")
    try:
        with writing_to(folder):
            copy_folder(examples_folder(), folder, without=(".", "__"))
    except DynprovError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    print(f"Wrote {folder}")
