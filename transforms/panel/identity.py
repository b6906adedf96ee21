"""One id, and so one history, for each bank across sources and years."""

from typing import NamedTuple

import polars as pl

from dynprov.schemas.filings import bank_findings, bank_id, gather_findings
from dynprov.schemas.periods import quarter_index
from dynprov.transforms.rows import PERIOD, blank_columns, in_order

_RSSD, _CERT, _BANK = pl.col("rssd_id"), pl.col("fdic_cert"), pl.col("bank_id")


class Linked(NamedTuple):
    """`panel` is sorted by bank and `period`. It keeps the id that a row was staged under as `staged_id`."""

    panel: pl.DataFrame
    events: pl.DataFrame
    findings: pl.DataFrame


def link_banks(staged: pl.DataFrame, events: pl.DataFrame) -> Linked:
    """The panel and the merger events, both under each bank's lasting id. `staged` is emptied, to save memory."""
    ids = staged.select("quarter", "rssd_id", "fdic_cert", "source", "assets", period=quarter_index()).with_row_index()
    ids = _with_nearest_rssd_ids(_with_claims(ids)).with_columns(bank_id(pl.col("linked")))
    renamed = _changed_ids(ids, events)
    lasting = ids.with_columns(_BANK.replace(renamed), before=_BANK)

    shared = pl.format("carries the RSSD id {} of another certificate, and keeps its own history", _RSSD)
    last_under_old_id = lasting.filter(_BANK != pl.col("before")).sort("period").unique("before", keep="last")
    changed = pl.format("files as {} until this quarter; its whole history is under its later id", "before")
    findings = [
        bank_findings(lasting.lazy().filter("gave_way"), "shared_rssd_id", "warning", shared, _RSSD),
        bank_findings(last_under_old_id.lazy(), "id_changed", "info", changed),
    ]
    staged.hstack([ids["period"], staged["bank_id"].alias("staged_id")], in_place=True)
    for column in (lasting["bank_id"], lasting["rssd_id"].fill_null(lasting["linked"])):
        staged.replace_column(staged.get_column_index(column.name), column)
    order, blank = in_order(lasting["bank_id"], lasting["period"]).arg_sort(), blank_columns(staged)
    # Gathering is far quicker from one piece than from a piece for each quarter.
    columns = map(staged.drop_in_place, staged.columns)
    panel = pl.DataFrame([column if column.name in blank else column.rechunk().gather(order) for column in columns])
    events = events.with_columns(pl.col("absorbed_bank_id", "bank_id").replace(renamed))
    return Linked(
        panel,
        events.filter(pl.col("absorbed_bank_id") != _BANK).drop("is_new_id").unique(maintain_order=True),
        gather_findings(pl.collect_all(findings)),
    )


def _with_claims(ids: pl.DataFrame) -> pl.DataFrame:
    """Of two certificates with one id, a Call Report's keeps it; else the one that had it first, or the larger."""
    is_shared = _RSSD.is_not_null() & (_RSSD * 10_000 + PERIOD).is_duplicated()
    contested = ids.filter(_RSSD.is_in(ids.filter(is_shared)["rssd_id"].implode()))
    ranked = contested.sort("period").with_columns(
        pl.col("period", "assets").first().over(_RSSD, _CERT).name.prefix("first_")
    )
    ranked = ranked.sort(pl.col("source") == "fdic", "first_period", -pl.col("first_assets"), _CERT, nulls_last=True)
    gave_way = pl.col("index").is_in(ranked.filter(~pl.struct(_RSSD, PERIOD).is_first_distinct())["index"].implode())
    return ids.with_columns(gave_way=gave_way, claimed=pl.when(~gave_way).then(_RSSD))


def _with_nearest_rssd_ids(ids: pl.DataFrame) -> pl.DataFrame:
    """As `linked`: a row without an id takes the one that the nearest filing pairs with its certificate."""
    pairs = ids.select(_CERT, PERIOD, paired="claimed", paired_in=PERIOD).drop_nulls().sort("period", "paired")
    lacking = ids.filter(pl.col("claimed").is_null()).sort("period")
    if pairs.is_empty() or lacking.is_empty():
        return ids.with_columns(linked="claimed")
    nearest = lacking.join_asof(pairs, on="period", by="fdic_cert", strategy="nearest", check_sortedness=False)
    taken = ids.select(PERIOD, paired="claimed")
    # Two certificates can point to one id in a quarter, after a charter was moved. The nearer keeps it.
    free = (
        nearest.drop_nulls("paired")
        .join(taken, on=["period", "paired"], how="anti")
        .sort((PERIOD - pl.col("paired_in")).abs(), _CERT)
        .unique(["period", "paired"], keep="first")
    )
    return ids.with_columns(linked=ids["claimed"].clone().scatter(free["index"], free["paired"]))


def _changed_ids(ids: pl.DataFrame, events: pl.DataFrame) -> dict[str, str]:
    """Each id that ends where another begins, on the same certificate or charter, and the last id of that chain."""
    lives = ids.group_by("bank_id").agg(
        born=PERIOD.min(),
        died=PERIOD.max(),
        first_cert=_CERT.get(PERIOD.arg_min()),
        last_cert=_CERT.get(PERIOD.arg_max()),
    )
    old = lives.select("died", old=_BANK, cert="last_cert")
    new = lives.select("born", new=_BANK, cert="first_cert")
    charters = events.filter("is_new_id").select(old="absorbed_bank_id", new=_BANK)
    by_charter = old.join(charters, on="old").join(new, on="new").filter(pl.col("born") == pl.col("died") + 1)
    steps = (
        pl.concat(part.select("old", "new", "died", "born") for part in (old.join(new, on="cert"), by_charter))
        .filter(pl.col("born") > pl.col("died"))
        .sort(pl.col("born") - pl.col("died"), "old", "new")
        .unique("old", keep="first", maintain_order=True)
        .unique("new", keep="first", maintain_order=True)
    )
    following = dict(steps.select("old", "new").iter_rows())
    while (onward := steps.with_columns(pl.col("new").replace(following)))["new"].ne(steps["new"]).any():
        steps = onward
    return dict(steps.select("old", "new").iter_rows())
