"""Run SQL on the marts."""

from dynprov.analyses.options import FromRelease
from dynprov.analyses.results import Result
from dynprov.analyses.status import query_notes
from dynprov.cli.output import MOST_ROWS_SHOWN, Printing, show, show_notes, show_parts
from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note
from dynprov.schemas.options import option
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.sql import run_query, stream_query


class Options(Printing, FromRelease):
    example = '"SELECT quarter, loans FROM industry_quarters"'
    # It prints for itself, since its result may be too large to hold.
    gives_table = False
    sql: str = option(..., "DuckDB SQL. Each mart is a view.", place="argument")


def run(options: Options) -> None:
    def stream(marts: Marts) -> list[Note]:
        show_parts(stream_query(marts, sql), options, notes := query_notes(marts, sql))
        return notes

    sql, output = options.sql, options.output
    if options.kind != "table":
        show_notes(options.store.read(stream, may_repeat=output is not None), options)
        return
    most = limits.RENDERED_ROWS if output else MOST_ROWS_SHOWN
    rows, notes = options.store.read(lambda marts: (run_query(marts, sql, most + 1), query_notes(marts, sql)))
    if output and rows.height > most:
        raise InputError(f"{output}: over {most:,} rows are too many for a text table; give --format csv")
    show(Result(rows, notes), options, is_query=True)
