"""One pass for sense over a panel's figures, for each bank and category. Its rows are sorted by those and by period."""

import math
import re
from collections.abc import Iterator, Sequence

import polars as pl

from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.doubts import Doubt, Place, fix_for
from dynprov.sources.tables.figures import PERIOD, before, series_of
from dynprov.sources.tables.headers import plain_name

_LOANS, _PROVISIONS, _FACTOR = pl.col("loans"), pl.col("provisions"), pl.col("factor")
# Loans that move by less than this factor are steady.
_STEADY = 1.15
# One steady bank may buy another of several times its size. All of a table's do not move by half at once.
_ONE_JUMPS, _MOST_JUMP, _MOST = 8, 1.5, 0.75
# Provisions a year, over loans. US banks as a whole reached 3.5% in 2009.
_LEAST_RATE, _MOST_RATE = 0.00005, 0.04
_CODES = [*(1 - 10.0**digits for digits in range(3, 13)), *(10.0**digits - 1 for digits in range(5, 13))]
_SOUNDS_LIKE_A_STOCK = re.compile(r"allowance|reserve|stock|balance|accumulated|saldo")
_LEGAL_FORMS = r"\b(the|bank|banco|plc|ltd|limited|inc|corp|co|sa|ag|na|nv|spa)\b"
_FEW_LEAVERS = 3


def _firsts(rows: pl.DataFrame, holds: pl.Expr, **facts: pl.Expr | str) -> pl.DataFrame:
    """The first row of each series in which something holds."""
    found = rows.select(*series_of(rows), "period", **facts, holds=holds).filter("holds").drop("holds")
    return found.unique(series_of(rows), keep="first", maintain_order=True)


def _is_steady(factor: pl.Expr) -> pl.Expr:
    return factor.is_between(1 / _STEADY, _STEADY)


def _undoing(factor: float) -> float:
    """A power of ten, if one is near."""
    power = 10.0 ** -round(math.log10(factor))
    return power if abs(math.log(power * factor)) < math.log(_STEADY) else float(f"{1 / factor:.3g}")


def level_breaks(rows: pl.DataFrame) -> Iterator[Doubt]:
    known = pl.when(_LOANS > 0).then(_LOANS)
    rows = rows.select(*series_of(rows), "period", "loans", "provisions", factor=known / before(rows, known))
    typical = rows.group_by("period").agg(_FACTOR.median(), far=(_FACTOR.log().abs() > math.log(_MOST_JUMP)).mean())
    shared = typical.filter(pl.col("far") >= _MOST, _FACTOR.log().abs() > math.log(_MOST_JUMP)).sort("period")
    said = "loans are {factor:,.4g} times those of the period before. If the unit or the currency changes there"
    yield Doubt(
        "level_break",
        shared.drop("far").head(1),
        said,
        lambda at: fix_for(at, start=at["period"], multiply=_undoing(at["factor"])),
    )

    is_far = (_FACTOR.log().abs() > math.log(_ONE_JUMPS)) & ~PERIOD.is_in(shared["period"].implode())
    after, earlier = before(rows, _FACTOR, -1), before(rows, _FACTOR)
    # A bank may jump once in its life; it does not come straight back, nor land on a power of ten.
    is_round = _is_steady(10 ** (_FACTOR.log10() - _FACTOR.log10().round()))
    comes_back = _is_steady(_FACTOR * after).fill_null(False)
    stays = (
        _is_steady(after).fill_null(True)
        & _is_steady(earlier).fill_null(True)
        & (after + earlier).is_not_null().or_(is_round)
    )
    is_return = _is_steady(_FACTOR * earlier).fill_null(False)
    places = _firsts(
        rows, is_far & ~is_return & (comes_back | stays), factor=_FACTOR, until=pl.when(comes_back).then(PERIOD)
    )

    def settle(at: Place) -> dict[str, object]:
        span = (
            {"start": at["period"], "end": at["until"], "columns": ["loans"]}
            if at["until"]
            else {"start": at["period"]}
        )
        return fix_for(at, **span, multiply=_undoing(at["factor"]))

    yield Doubt(
        "level_break",
        places,
        "loans are {factor:,.4g} times those of the period before. If they are in another unit",
        settle,
    )
    usual = _PROVISIONS.abs().median().over(series_of(rows))
    is_huge = (_PROVISIONS.abs() > _LOANS / 2) & (_PROVISIONS.abs() > 100 * usual) & (usual > 0) & _is_steady(_FACTOR)
    said = "provisions are {factor:,.0f} times their usual size. If they are in another unit"
    yield Doubt(
        "level_break",
        _firsts(rows, is_huge, factor=_PROVISIONS.abs() / usual),
        said,
        lambda at: fix_for(
            at,
            start=at["period"],
            end=at["period"],
            columns=["provisions"],
            multiply=10.0 ** -round(math.log10(at["factor"])),
        ),
    )


def unknowns(rows: pl.DataFrame, figures: Sequence[str]) -> Iterator[Doubt]:
    series, known = series_of(rows), pl.when(_LOANS > 0).then(_LOANS)
    if (rows["loans"] == 0).any():
        own = rows.filter((_LOANS == 0).any().over(series)).with_columns(factor=known / before(rows, known))
        last, coming = known.forward_fill().over(series), known.backward_fill().over(series)
        steady = pl.when(_LOANS > 0).then(_is_steady(_FACTOR).fill_null(False))
        # Before its first report or after its last, a bank that is padded with zeros is a full one at once.
        is_padding = (last.is_null() & _is_steady(_FACTOR).backward_fill().over(series)) | (
            coming.is_null() & steady.forward_fill().over(series)
        )
        is_blank = (_LOANS == 0) & (
            (last / coming).is_between(0.5, 2).fill_null(False) | (is_padding & (_PROVISIONS.fill_null(0) == 0))
        )
        until = pl.when(_LOANS == 0, before(own, _LOANS, -1).ne_missing(0)).then(PERIOD).backward_fill()
        said = "loans are 0, beside periods in which they are not. If that means unknown"
        yield Doubt(
            "zero_for_unknown",
            _firsts(own, is_blank, until=until),
            said,
            lambda at: fix_for(at, start=at["period"], end=at["until"], unknown=True),
        )
    for name in figures:
        figure = pl.col(name)
        for code in rows[name].filter(rows[name].is_in(_CODES)).unique().sort():
            # A true -999 has neighbours such as -998 about as often as itself.
            if 2 * (rows[name] == code).sum() > ((rows[name] - code).abs() <= abs(code) / 100).sum():
                places = _firsts(rows, figure == code, column=pl.lit(name), code=figure)
                yield Doubt(
                    "code_for_unknown",
                    places,
                    "{column} is {code:.0f}. If that means unknown",
                    lambda at: {"unknown": [f"{at['code']:.0f}"]},
                )


def _turning(at: Place) -> dict[str, object]:
    span = {"start": at["period"], "end": at["until"]} if "until" in at else {}
    return fix_for(at, **span, columns=[at["column"]], multiply=-1)


def turned_signs(rows: pl.DataFrame, costs: Sequence[str]) -> Iterator[Doubt]:
    for cost in costs:
        figure = pl.col(cost)
        counts = {"below": (figure < 0).sum(), "above": (figure > 0).sum()}
        own = rows.group_by(series_of(rows), maintain_order=True).agg(
            PERIOD.first(), **counts, length=pl.len(), column=pl.lit(cost)
        )
        is_turned = pl.col("below") >= pl.max_horizontal(3, 9 * pl.col("above"), _MOST * pl.col("length"))
        said = f"{cost} is negative in {{below:,}} of its {{length:,}} periods. If it shows costs so"
        yield Doubt(
            "turned_sign",
            (turned := own.filter(is_turned)),
            said,
            _turning,
        )
        by_period = (
            rows.group_by("period").agg(**counts).filter(pl.col("below") >= pl.max_horizontal(2, 9 * pl.col("above")))
        )
        span = by_period.select(PERIOD.min(), until=PERIOD.max(), length=pl.len(), column=pl.lit(cost))
        span = span.filter(pl.col("length") >= 3, pl.col("length") > pl.col("until") - PERIOD, turned.is_empty())
        said = f"nearly every bank's {cost} is negative, to {{until}}. If those periods show costs so"
        yield Doubt(
            "turned_sign",
            span,
            said,
            _turning,
        )


def stocks(rows: pl.DataFrame, frequency: Frequency, heading: str) -> Iterator[Doubt]:
    """`heading` is that of the provisions. In a few years, only it can tell a stock from a flow."""
    known = rows.filter(_LOANS > 0, _PROVISIONS.is_not_null())
    rate = _PROVISIONS.abs().sum() / _LOANS.sum() * frequency.per_year
    whole = known.select(rate=rate, heading=pl.lit(heading)).drop_nans()

    def other_column(at: Place) -> dict[str, object]:
        return {"columns": {"provisions": "NAME"}}

    stock = "They must be the period's cost, and not the stock held. If another column has that"
    is_allowance = (
        "allowance" in rows and (known["provisions"] == known["allowance"]).all() and (known["provisions"] != 0).any()
    )
    if is_allowance or (
        _SOUNDS_LIKE_A_STOCK.search(plain_name(heading))
        and not re.search("(?i)charge|expense|cost|addition|change", heading)
    ):
        yield Doubt(
            "stock", whole, f"the provisions, from {{heading!r}}, look like the allowance. {stock}", other_column
        )
    elif (high := whole.filter(pl.col("rate") > _MOST_RATE)).height:
        yield Doubt(
            "stock",
            high,
            f"provisions average {{rate:,.1%}} of loans a year, which few lenders reach. {stock}",
            other_column,
        )
    else:
        moves = ((_PROVISIONS / before(known, _PROVISIONS) - 1).abs()).alias("move")
        groups = known.with_columns(moves).group_by(series_of(rows), maintain_order=True)
        own = groups.agg(PERIOD.first(), rate=rate, move=pl.col("move").quantile(0.9), length=pl.len())
        places = own.filter(
            pl.col("rate") > _MOST_RATE,
            pl.col("move") < _STEADY - 1,
            pl.col("length") > frequency.per_year,
            frequency.per_year > 1,
        )
        yield Doubt(
            "stock", places, "provisions are {rate:,.1%} of loans a year and hardly move, as the stock held would be"
        )
    said = f"provisions average under {_LEAST_RATE:.3%} of loans a year. If they are in a larger unit than loans"
    yield Doubt(
        "unit",
        whole.filter(pl.col("rate").is_between(0, _LEAST_RATE, "none")),
        said,
        lambda at: fix_for(at, columns=["provisions"], multiply=1000),
    )


def missing_rows(rows: pl.DataFrame) -> Iterator[Doubt]:
    series = series_of(rows)
    periods = rows["period"].unique().sort()
    banks = (
        rows.select("bank_id", "period").unique(maintain_order=True).sort("bank_id", "period")
        if "category" in rows
        else rows
    )
    following = PERIOD.replace_strict(periods, periods.shift(-1))
    skips = (pl.col("bank_id") == pl.col("bank_id").shift(-1)) & (PERIOD.shift(-1) > following)
    places = banks.select("bank_id", period=following, holds=skips).filter("holds").drop("holds")
    said = (
        "it has no row, between periods in which it has. Its fund is carried, and its growth over the gap is no lending"
    )
    yield Doubt("missing_row", places.unique("bank_id", keep="first", maintain_order=True), said)
    if "category" in rows:
        nexts = banks.select(
            "bank_id", "period", coming=pl.when(pl.col("bank_id") == pl.col("bank_id").shift(-1)).then(PERIOD.shift(-1))
        )
        is_same = pl.all_horizontal(pl.col(series) == pl.col(series).shift(-1))
        own = rows.select(*series, "period", "loans", back=pl.when(is_same).then(PERIOD.shift(-1))).join(
            nexts, on=["bank_id", "period"], maintain_order="left"
        )
        places = own.filter(pl.col("back") > pl.col("coming"), _LOANS > 0).select(*series, period="coming")
        said = "it has no row, so it counts as holding nothing. Add the row, with blanks for what is unknown"
        yield Doubt("missing_row", places.unique(series, keep="first", maintain_order=True), said)


def two_spellings(rows: pl.DataFrame) -> Iterator[Doubt]:
    for column in series_of(rows):
        name = pl.col(column)
        own = rows.group_by(column, "period").agg(_LOANS.sum()).sort(column, "period")
        spans = own.group_by(column, maintain_order=True).agg(
            first=PERIOD.first(), last=PERIOD.last(), opens=_LOANS.first(), closes=_LOANS.last(), length=pl.len()
        )
        bare = (
            name.str.normalize("NFKD")
            .str.to_lowercase()
            .str.replace_all(r"[\p{M}.']", "")
            .str.replace_all(r"[\W_]+", " ")
        )
        spans = spans.with_columns(bare=bare.str.replace_all(_LEGAL_FORMS, "").str.replace_all(" ", ""))
        usual = name.sort_by(-pl.col("length").cast(pl.Int64), "first").first().over("bare")
        alike = spans.filter(pl.col("bare") != "").with_columns(other=usual).filter(name != pl.col("other"))
        # Two that report in the same period are two.
        together = alike.join(own, on=column).join(own, left_on=["other", "period"], right_on=[column, "period"])
        alike = alike.join(together, on=column, how="anti").select(column, "other", period="first")
        ends = spans.filter(pl.col("last") < rows["period"].max(), pl.len().over("last") <= _FEW_LEAVERS)
        heirs = spans.filter(pl.len().over("first") <= _FEW_LEAVERS).join(
            ends.select("closes", other=column, first=pl.col("last") + 1), on="first", suffix="_before"
        )
        heirs = heirs.filter(_is_steady(pl.col("opens") / pl.col("closes_before"))).select(
            column, "other", period="first"
        )
        places = pl.concat([alike, heirs]).unique(column, keep="first", maintain_order=True)
        yield Doubt(
            "two_spellings",
            places,
            "it begins, and looks like {other!r} under another name. If it is",
            lambda at: {"rename": {at.get("bank_id") or at["category"]: at["other"]}},
        )
