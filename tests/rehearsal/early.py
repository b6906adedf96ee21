"""SYNTHETIC banks for the quarters before the real figures begin, which add up to the real industry totals.

Each real bank of 1995Q3 stands for a family: itself, and the banks that it has taken in by then. Those are the real
failures, and enough made-up banks to give the industry its real number. A member's figures are its share of the
family's. The FDIC's fields for a quarter's flows are what was generated, so they allow for poolings.
"""

from datetime import date

import numpy as np
import polars as pl

from dynprov.schemas.periods import QUARTERS, quarter_end, quarters_between

FIRST_REAL = "1995Q3"
# By BankFind's field: the published total that it adds up to.
STOCKS = {"ASSET": "assets", "LNLSGR": "loans", "LNATRES": "allowance", "EQ": "equity"}
ARREARS = {"P9LNLS": "past_due_90", "NALNLS": "nonaccrual"}
FLOWS = {"ELNATR": "provisions", "NETINC": "net_income", "DRLNLS": "charge_offs", "CRLNLS": "recoveries"}
_QUARTERLY = {"ELNATR": "ELNATQ", "NETINC": "NETINCQ", "DRLNLS": "DRLNLSQ", "CRLNLS": "CRLNLSQ", "EQCDIV": "EQCDIVQ"}
_CATEGORIES = ["LNRERES", "LNRECONS", "LNRENRES", "LNREMULT", "LNCI", "LNCON", "LNCRCD"]
_LOSSES = ["DRLNLS", "CRLNLS"]
_THRIFTS = ["SB", "SL"]
_IS_SAVINGS = pl.col("BKCLASS").is_in([*_THRIFTS, "SI"])
_MOST_TAKEN_IN, _MADE_UP_IDS = 0.6, 9_000_000
_LAST = QUARTERS.first(FIRST_REAL)


def early_years(data, real, failures, first, one_in=1):
    """The rows of `financials` from `first`, which opens a year; and the events, with `is_pooling`."""
    families = real.filter(pl.col("REPDTE") == "19950930", pl.col("BKCLASS") != "OI", pl.col("EQ").is_not_null())
    families = (
        families.sort("CERT").with_row_index("family").with_columns(pl.col(pl.Int64).exclude("^RSSD.*$").fill_null(0))
    )
    totals = _totals(data, first, families["ASSET"].sum() if one_in > 1 else None)
    leavers = _leavers(
        families, failures.filter(pl.col("CERT").cast(pl.Int64, strict=False) % one_in == 1 % one_in), totals
    )
    rows = _figures(_members(families, leavers, totals).join(totals, on="period"))
    events = leavers.select("CHANGECODE", "day", "is_pooling", OUT_CERT="CERT", ACQ_CERT="buyer")
    return _as_served(_with_years_to_date(rows, events, _QUARTERLY)), events


def _totals(data, first, sample_assets):
    """In $000. Savings institutions hold the assets that commercial banks do not."""
    published = pl.read_csv(data / "macro" / "us-banking-industry.csv")
    commercial = pl.read_csv(data / "reference" / "fred-call-aggregates-1984-2019.csv", try_parse_dates=True)
    commercial = commercial.select(
        "USTAST", quarter=pl.format("{}Q{}", pl.col("DATE").dt.year(), pl.col("DATE").dt.quarter())
    )
    rows = published.join(commercial, on="quarter").filter(pl.col("quarter").is_in(quarters_between(first, FIRST_REAL)))
    rows = rows.sort("quarter").with_columns(pl.exclude("quarter", "institutions", "USTAST") * 1000)
    part = sample_assets / rows["assets"][-1] if sample_assets else 1
    odds = pl.col("assets") / pl.col("USTAST") - 1
    return rows.with_columns(
        pl.exclude("quarter") * part,
        period=pl.int_range(QUARTERS.first(first), _LAST + 1),
        savings_weight=odds / odds.last(),
    )


def _leavers(families, failures, totals):
    """`period` is the first without the bank, and `share` its part of the family."""
    random, first = np.random.default_rng(1987), totals["period"][0]
    day = pl.col("FAILDATE").str.to_date("%m/%d/%Y")
    failed = failures.filter(RESTYPE="FAILURE").select(
        "NAME",
        CERT=pl.col("CERT").cast(pl.Int64, strict=False),
        BKCLASS="CHCLASS1",
        size="QBFASSET",
        day=day,
        period=_period(day),
        CHANGECODE=pl.lit(211, pl.Int64),
    )
    failed = (
        failed.filter(pl.col("period").is_between(first + 1, _LAST))
        .sort("day", "CERT")
        .unique("CERT", keep="last", maintain_order=True)
    )
    failed = failed.drop_nulls().join(families, on="CERT", how="anti", maintain_order="left")
    counts = totals["institutions"].to_numpy() * families.height / totals["institutions"][-1]
    fall = -np.diff(counts.round()) - np.bincount(failed["period"].to_numpy() - first - 1, minlength=totals.height - 1)
    periods = np.repeat(totals["period"].to_numpy()[1:], fall.clip(0).astype(int))
    like = families[random.integers(families.height, size=len(periods))]
    merged = like.select(
        NAME=pl.lit("MERGED BANK"),
        CERT=_MADE_UP_IDS // 10 + pl.int_range(pl.len()),
        BKCLASS="BKCLASS",
        size=pl.col("ASSET").clip(upper_bound=pl.col("ASSET").quantile(0.99)).cast(pl.Float64),
        day=pl.Series([date(period // 4, 3 * (period % 4) + 2, 1) for period in periods], dtype=pl.Date),
        period=pl.Series(periods),
        CHANGECODE=pl.lit(223, pl.Int64),
    )

    def placed(rows, among):
        chances = among["ASSET"].to_numpy() / among["ASSET"].sum()
        buyers = among[random.choice(among.height, rows.height, p=chances)]
        return rows.hstack(buyers.select("family", "RSSDHCR", buyer="CERT", family_size="ASSET"))

    rows = pl.concat([failed, merged])
    rows = pl.concat(placed(rows.filter(kind), families.filter(kind)) for kind in (_IS_SAVINGS, ~_IS_SAVINGS))
    # Most poolings are of sisters. One in four is not, and only the FDIC's flows can show it.
    draw, is_merger = pl.lit(pl.Series(random.random(rows.height))), pl.col("CHANGECODE") == 223
    room = _MOST_TAKEN_IN * pl.col("family_size") / pl.col("size").sum().over("family")
    return rows.with_columns(
        share=pl.col("size") / pl.col("family_size") * room.clip(upper_bound=1),
        is_pooling=is_merger & (draw < 0.4),
        RSSDHCR=pl.when(is_merger & (draw < 0.3)).then("RSSDHCR"),
        RSSDID=_MADE_UP_IDS + pl.col("CERT"),
    )


def _members(families, leavers, totals):
    """A row for each bank and quarter, with its family's real figures of 1995Q3 and its `share` of them."""
    periods = totals.select("period").filter(pl.col("period") < _LAST)
    own = ["CERT", "RSSDID", "RSSDHCR", "BKCLASS"]
    apart = leavers.select("family", "share", *own, until="period", NAMEFULL="NAME").join(periods, how="cross")
    apart = apart.filter(pl.col("period") < pl.col("until")).drop("until")
    others = apart.group_by("family", "period").agg(others=pl.col("share").sum())
    heads = families.select("family", *own, "NAMEFULL").join(periods, how="cross")
    heads = heads.join(others, on=["family", "period"], how="left").with_columns(
        share=1 - pl.col("others").fill_null(0)
    )
    figures = families.select(
        "family", "STALP", *STOCKS, "NCLNLS", "ELNATR", "NETINC", *_CATEGORIES, is_savings=_IS_SAVINGS
    )
    return pl.concat([heads.select(apart.columns), apart]).join(figures, on="family")


def _figures(rows):
    weight = pl.col("share") * pl.when("is_savings").then("savings_weight").otherwise(1)

    def part_of(total, like):
        return (pl.col(total) * weight * like / (weight * like).sum().over("period")).round().cast(pl.Int64)

    loans, is_last_year = pl.col("LNLSGR"), pl.col("period") // 4 == _LAST // 4
    # In 1995 a family's flows lead up to its real year to date.
    like = {field: pl.when(is_last_year).then(field).otherwise(loans) for field in ("ELNATR", "NETINC")}
    rows = rows.with_columns(
        **{field: part_of(total, pl.col(field)) for field, total in STOCKS.items()},
        **{field: part_of(total, pl.col("NCLNLS")) for field, total in ARREARS.items()},
        **{_QUARTERLY[field]: part_of(total, like.get(field, loans)) for field, total in FLOWS.items()},
        **{name: (pl.col(name) / loans * part_of("loans", loans)).cast(pl.Int64, strict=False) for name in _CATEGORIES},
    )
    return rows.with_columns(
        ASSET=pl.max_horizontal("ASSET", "LNLSGR"), EQCDIVQ=pl.col("EQ") // 60, NCLNLS=pl.sum_horizontal(*ARREARS)
    )


def with_losses(data, early, banks, events):
    """The real banks to 2000, with SYNTHETIC charge-offs, recoveries and a split of arrears, which their rows lack.

    Each has its share of the published total. The calibration needs them.
    """
    day = pl.col("REPDTE").str.to_date("%Y%m%d")
    totals = pl.read_csv(data / "macro" / "us-banking-industry.csv").select(
        period=pl.int_range(pl.len()) + QUARTERS.first("1984Q1"),
        past_due=pl.col("past_due_90") / (pl.col("past_due_90") + pl.col("nonaccrual")),
        **{_QUARTERLY[field]: pl.col(FLOWS[field]) / pl.col("loans") for field in _LOSSES},
    )
    quarterly = [_QUARTERLY[field] for field in _LOSSES]
    rows = banks.filter(pl.col("REPDTE") < "2001").with_columns(period=_period(day)).join(totals, on="period")
    rows = rows.with_columns(
        (pl.col(quarterly) * pl.col("LNLSGR")).cast(pl.Int64),
        P9LNLS=(pl.col("past_due") * pl.col("NCLNLS")).cast(pl.Int64),
    )
    both = pl.concat(
        part.select("CERT", "period", *quarterly) for part in (early.with_columns(period=_period(day)), rows)
    )
    filed = _with_years_to_date(both, events, _LOSSES).select("CERT", "period", *_LOSSES)
    return rows.join(filed, on=["CERT", "period"]).select(
        *banks.columns, *_LOSSES, "P9LNLS", NALNLS=pl.col("NCLNLS") - pl.col("P9LNLS")
    )


def _period(day):
    return (4 * day.dt.year() + day.dt.quarter() - 1).cast(pl.Int64)


def _with_years_to_date(rows, events, fields):
    """A survivor's year to date takes in the year so far of each bank that it pools with."""
    year, quarterly = (pl.col("period") // 4).alias("year"), [_QUARTERLY[field] for field in fields]
    poolings = events.filter("is_pooling").select(CERT="OUT_CERT", buyer="ACQ_CERT").unique("CERT", keep="last")
    pooled = rows.join(poolings, on="CERT").with_columns(joins=pl.max("period").over("CERT") + 1)
    pooled = pooled.filter(year == pl.col("joins") // 4).group_by(CERT="buyer", period="joins").agg(pl.sum(*quarterly))
    rows = rows.join(pooled, on=["CERT", "period"], how="left", suffix="_pooled").sort("CERT", "period")
    return rows.with_columns(
        (pl.col(own) + pl.col(f"{own}_pooled").fill_null(0)).cum_sum().over("CERT", year).alias(field)
        for field, own in zip(fields, quarterly, strict=True)
    )


def _as_served(rows):
    year = pl.col("period") // 4
    days = {period: f"{quarter_end(QUARTERS.label(period)):%Y%m%d}" for period in rows["period"].unique()}
    return rows.select(
        *(
            "CERT",
            "RSSDID",
            "RSSDHCR",
            "STALP",
            "BKCLASS",
            *STOCKS,
            *ARREARS,
            "NCLNLS",
            *_CATEGORIES,
            *_QUARTERLY,
            *_QUARTERLY.values(),
        ),
        REPDTE=pl.col("period").replace_strict(days),
        NAMEFULL=pl.format("SYNTHETIC {}", "NAMEFULL"),
        CALLFORM=pl.when(pl.col("BKCLASS").is_in(_THRIFTS)).then(100).otherwise(34),
        # The API writes 0 for a field that did not exist yet.
        RBCT1J=pl.when(year >= 1990).then(pl.col("EQ") * 0.9).otherwise(0).round(),
        RBCT2=pl.when(year >= 1990).then(pl.col("LNATRES") * 0.5).otherwise(0).round(),
        RBCRWAJ=pl.when(year >= 1990).then(12.5).otherwise(0),
    )
