"""One pass for sense over a series of GDP: whether it is real, and what its user takes it for."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.sources.tables.doubts import Doubt, fix_for
from dynprov.sources.tables.flow_doubts import flow_doubts
from dynprov.sources.tables.grid import Grid
from dynprov.sources.tables.headers import plain_name
from dynprov.sources.tables.layout import Figures

_VALUE, _PERIOD = pl.col("value"), pl.col("period")
# In percent a year: more than real GDP keeps up, and less than any index of it.
_FAST, _BEYOND_GROWTH = 12, 40
# Few economies have kept this up in real terms.
_NOMINAL_PACE = 9
_LEAST_BREAK = 0.08
_WORDS = {
    "growth": r"growth|pct|percent|yoy",
    "log": r"\b(ln|log)|\bl[ry]?gdp\b",
    "nominal": r"nominal|current prices|current (us|lcu)|\bngdp\b|\bcp m",
    "annualised": r"annuali[sz]ed|\bsaar\b|annual rate",
    "growth-on-period": r"\b(qoq|q q|mom|m m)\b|(previous|preceding|on|over) (the )?(quarter|month|period)",
}


def _sounds(labels: Sequence[str], like: str) -> bool:
    return any(re.search(_WORDS[like], plain_name(label).replace("_", " ")) for label in labels)


def _yearly(series: Series) -> pl.Series:
    """Percent on a year before, so that no season counts; in under a year, on the period before at a yearly rate."""
    values, per_year = series.values["value"], series.frequency.per_year
    changes = values.pct_change(per_year) if values.len() > per_year + 2 else values.pct_change() * per_year
    return 100 * changes.drop_nulls().drop_nans()


def _median(values: pl.Series) -> float:
    return float(pl.select(pl.lit(values).median().fill_null(0)).item())


def refuse_other_kind(grid: Grid, column: str, series: Series, labels: Sequence[str], *, is_level: bool) -> None:
    """Where nothing says what the figures are, and they are surely not what the flag takes."""
    values, yearly, place = series.values["value"].drop_nulls(), _yearly(series), f"{grid.name}, column {column}"
    if is_level:
        is_marked = grid.labels(column).str.contains("%", literal=True).any() or _sounds(labels[:1], "growth")
        if (values < _BEYOND_GROWTH).all() and (is_marked or _median(yearly.abs()) > _FAST):
            way = f"give growth rates with --gdp-growth; if they are levels, {grid.ways({'figures': 'level'})}"
            raise InputError(f"{place}: these look like growth rates, and not levels; {way}")
        return
    confirm = f"if they are percent on a year before, {grid.ways({'figures': 'growth'})}"
    is_climbing = yearly.len() >= 4 and yearly.is_between(0, _FAST, "right").sum() >= 0.8 * yearly.len()
    if (values > _BEYOND_GROWTH).sum() > values.len() / 2 or (
        is_climbing and ((values > _FAST).all() or yearly.len() >= 28)
    ):
        index = f"if 100 is the level of a year before, {grid.ways({'figures': 'index'})}; " * _is_index(series)
        raise InputError(f"{place}: these do not look like growth rates; {index}give levels with --gdp; {confirm}")
    if (
        values.len() >= 4
        and (values.abs() < 0.2).sum() >= 0.75 * values.len()
        and (values != 0).any()
        and not grid.layout.multiply
    ):
        raise InputError(
            f"{place}: --gdp-growth is in percent; write 2.5, and not 0.025, or {grid.ways({'multiply': 100})};"
            f" {confirm}"
        )
    for like in (
        like
        for like in ("annualised", "growth-on-period")
        if _sounds(labels, like) and series.frequency is not Frequency.YEAR
    ):
        raise InputError(
            f"{place}: its name says that this is growth on the period before; {grid.ways({'figures': like})};"
            f" {confirm}"
        )


def _is_index(series: Series) -> bool:
    """Whether it stays near 100, and goes nowhere."""
    values, years = series.values["value"].drop_nulls(), series.values.height / series.frequency.per_year
    return (
        years >= 2 and values.is_between(75, 130).all() and abs(_median(_yearly(series))) < 1 and _median(values) > 100
    )


def doubts(
    rows: pl.DataFrame, series: Series, shown: Figures, labels: Sequence[str], *, is_said: bool, is_freds: bool
) -> Iterator[Doubt]:
    """`rows` are as they were written, and `series` has levels or growth on a year before."""
    frequency, values, whole = series.frequency, series.values["value"], pl.DataFrame({"series": [series.name]})
    if shown == "growth" and not is_said and frequency is Frequency.QUARTER and values.count() >= 20:
        # Growth on a year before shares three quarters with the figure before it, and so moves smoothly.
        is_rough = _median(values.diff().abs()) > 0.8 * _median(values.diff(4).abs()) > 0
        said = (
            "it moves as roughly as growth on the quarter does, and is taken for growth on a year before. If it is"
            " annualised"
        )
        yield Doubt("annualised", whole.filter(is_rough), said, lambda at: {"figures": "annualised"})
    if shown not in ("level", "log"):
        return
    if restarts := [
        doubt
        for doubt in flow_doubts(rows.rename({"value": "figures"}), "figures", frequency, has_first_days=False)
        if doubt.places.height
    ]:
        yield from restarts
        return
    pace = _median(_yearly(series))
    if not is_said:
        is_flat = (
            (values < _BEYOND_GROWTH).all()
            and values.count() > 2 * frequency.per_year
            and abs(pace) < 1.2
            and _median(values.diff(frequency.per_year)) > 0.004
        )
        said = "these look like logarithms. If they are natural ones"
        yield Doubt(
            "logged",
            whole.filter(is_flat or ((values < _BEYOND_GROWTH).all() and _sounds(labels[:1], "log"))),
            said,
            lambda at: {"figures": "log"},
        )
        said = "it stays near 100. If 100 is the level of a year before, it belongs with --gdp-growth; and there"
        yield Doubt("index", whole.filter(_is_index(series)), said, lambda at: {"figures": "index"})
    is_named = _sounds(labels, "nominal") or (is_freds and labels[0] == "GDP")
    why = "its name is that of nominal GDP" if is_named else f"it grows by {pace:.0f}% a year, as nominal GDP may"
    yield Doubt(
        "nominal",
        whole.filter(is_named or pace > _NOMINAL_PACE),
        f"{why}. A trigger needs real GDP, such as FRED's GDPC1",
    )
    yield _breaks(series)


def _breaks(series: Series) -> Doubt:
    """A step that is far from its season's usual one, and is not undone within the year, as a slump is."""
    per_year, step = series.frequency.per_year, pl.col("step")
    rows = series.values.with_columns(step=_VALUE.log().diff())
    rows = rows.with_columns(odd=step - step.median().over(_PERIOD % per_year))
    odd = pl.col("odd")
    around = odd.fill_null(0).rolling_sum(2 * per_year + 1, center=True, min_samples=1)
    is_far = odd.abs() > pl.max_horizontal(_LEAST_BREAK * (2 if per_year == 1 else 1), 8 * odd.abs().median())
    places = rows.filter(is_far & (around / odd).is_between(0.6, 1.4)).select("period", factor=odd.exp())
    said = "it steps to {factor:,.3g} times its level, and stays there. If it was rebased"
    return Doubt(
        "level_break",
        places,
        said,
        lambda at: fix_for(at, start=at["period"], multiply=float(f"{1 / at['factor']:.4g}")),
    )
