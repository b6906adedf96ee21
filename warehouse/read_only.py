"""Refusing SQL that would write. A SELECT may hold a COPY, so the engine's own plan is what is judged."""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import duckdb

from dynprov.schemas.errors import InputError

_EXPLAIN = re.compile(r"(?i)\s*explain\s+(analy[sz]e\s+|\((format|analy[sz]e)[\w ,]*\))?")
_WRITING_STEP = re.compile(r"COPY|INSERT|UPDATE|DELETE|MERGE_INTO|CREATE|DROP|ALTER|EXPORT|ATTACH")
_READING_FUNCTION = re.compile(
    r"(READ|PARQUET|DUCKDB|PRAGMA|PG|ICU|TEST|REPEAT)(_\w+)?"
    r"|SEQ_SCAN|RANGE|GENERATE_SERIES|UNNEST|GLOB|JSON_EACH|JSON_TREE|SNIFF_CSV|SUMMARY"
)
_MAY_WRITE = re.compile(r"""(?i)copy|"?(query|json_execute_serialized_sql)"?|u&.*""")


def refuse_writing(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    """The connection's settings must be locked, or a query could aim the engine's log at a file."""
    explained = _EXPLAIN.match(sql)
    sql = sql[explained.end() :] if explained else sql
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    # A PIVOT runs its source to find its columns, even to be planned. So there the words are judged first.
    may_plan = kinds == ["SELECT"] or (kinds == ["MULTI"] and not any(map(_MAY_WRITE.fullmatch, _words(sql))))
    if not may_plan or any(map(_writes, _plan(connection, sql))):
        raise InputError("give one statement that only reads, such as SELECT or DESCRIBE; `export` writes files")


def without_ending(sql: str) -> str:
    """One statement without its semicolon and what follows, so that it can stand as a subquery."""
    text = sql.encode()
    ends = (start for start, _ in duckdb.tokenize(sql) if text[start : start + 1] == b";")
    return text[: next(filter(None, ends), None)].decode()


def _words(sql: str) -> Iterator[str]:
    text = sql.encode()
    starts = [start for start, _ in duckdb.tokenize(sql)]
    return (text[start:end].decode(errors="replace").strip() for start, end in pairwise([*starts, len(text)]))


def _plan(connection: duckdb.DuckDBPyConnection, sql: str) -> list[dict[str, Any]]:
    [(_, plan)] = connection.execute(f"EXPLAIN (FORMAT JSON) {sql}").fetchall()
    return list(json.loads(plan))


def _writes(step: dict[str, Any]) -> bool:
    function = step.get("extra_info", {}).get("Function")
    return bool(
        _WRITING_STEP.search(step["name"])
        or (function and not _READING_FUNCTION.fullmatch(function.upper()))
        or any(map(_writes, step["children"]))
    )
