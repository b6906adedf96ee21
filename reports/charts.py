"""Charts as Vega-Lite specifications. One specification is drawn in the page and saved as PNG and SVG."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.schemas.amounts import money_scale
from dynprov.schemas.periods import runs
from dynprov.transforms.rows import PERIOD

Spec = dict[str, Any]
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#3d4852", "#009E73", "#CC79A7", "#E69F00"]
_STYLE = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "gridColor": "#e8ebee",
        "labelColor": "#46505a",
        "titleColor": "#46505a",
    },
    "legend": {"orient": "top", "title": None, "labelFontSize": 12, "labelLimit": 0, "columnPadding": 8},
}
_YEARS = {
    "type": "quantitative",
    "title": None,
    "scale": {"nice": False, "zero": False, "padding": 4},
    "axis": {"format": "d", "tickMinStep": 1, "grid": False, "labelOverlap": True, "labelSeparation": 8},
}


def _chart(rows: pl.DataFrame, height: int | Spec, **parts: Any) -> Spec:
    values = rows.with_columns(pl.col(pl.Float64).fill_nan(None).round_sig_figs(6)).to_dicts()
    autosize = {"type": "fit-x", "contains": "padding"}
    return {
        "width": "container",
        "height": height,
        "autosize": autosize,
        "config": _STYLE,
        "data": {"values": values},
        **parts,
    }


def _colour(labels: Sequence[str]) -> Spec:
    """A single series needs no legend, and a long legend folds on a narrow screen."""
    fits_a_phone = sum(len(label) + 4 for label in labels) <= 48
    legend = {"columns": len(labels) if fits_a_phone else {"expr": "width < 520 ? 1 : 3"}} if len(labels) > 1 else None
    return {
        "field": "series",
        "type": "nominal",
        "scale": {"domain": list(labels), "range": _COLOURS},
        "legend": legend,
    }


def yearly_average(value: pl.Expr) -> pl.Expr:
    return pl.when(PERIOD.diff(3) == 3).then(value.rolling_mean(4))


def every_quarter(rows: pl.DataFrame) -> pl.DataFrame:
    every = rows.select(period=pl.int_range(PERIOD.min(), PERIOD.max() + 1, dtype=pl.Int32))
    return every.join(rows, on="period", how="left", maintain_order="left")


def over_time(rows: pl.DataFrame, series: Mapping[str, pl.Expr], unit: str, recessions: Sequence[int] = ()) -> Spec:
    """Lines by quarter, broken at gaps. The unit `$` is scaled to suit. Recession quarters are shaded.

    Vega reads a dot or a quote in a label as a path, so labels have none.
    """
    known = rows.select("period", **series).filter(pl.any_horizontal(pl.exclude("period").is_not_null()))
    known = known if known.height else rows.select("period", **series)
    if unit.startswith("$"):
        size, suffix = money_scale(known.select(pl.max_horizontal(pl.exclude("period").abs().max(), 0)).item())
        known, unit = known.with_columns(pl.exclude("period") / size), unit.replace("$", f"${suffix}")
    first, last = known.select(first=PERIOD.min(), last=PERIOD.max()).row(0)
    filled = every_quarter(known)
    data = filled.with_columns(year=(PERIOD + 0.5) / 4).drop("period")

    labels = list(series)
    x = {"field": "year", **_YEARS}
    inside = (period for period in recessions if first <= period <= last)
    shaded = [{"year": start / 4, "until": (end + 1) / 4} for start, end in runs(inside)]
    chosen = {"name": "chosen", "select": {"type": "point", "fields": ["series"]}, "bind": "legend"}
    zoom = {
        "name": "zoom",
        "select": {"type": "interval", "encodings": ["x"], "zoom": "wheel![event.shiftKey]"},
        "bind": "scales",
    }
    hover = {
        "name": "hover",
        "select": {"type": "point", "fields": ["year"], "nearest": True, "on": "pointerover", "clear": "pointerout"},
    }
    folded = {"transform": [{"fold": labels, "as": ["series", "value"]}]}
    drawn = {
        "x": x,
        "y": {"field": "value", "type": "quantitative", "title": unit},
        "color": _colour(labels),
    }
    layers = [
        {
            "data": {"values": shaded},
            "mark": {"type": "rect", "color": "#dde2e7", "clip": True},
            "encoding": {"x": x, "x2": {"field": "until"}},
        },
        folded
        | {
            "params": [chosen, zoom],
            "mark": {"type": "line", "strokeWidth": 2, "invalid": "break-paths-filter-domains"},
            "encoding": drawn | {"opacity": {"condition": {"param": "chosen", "value": 1}, "value": 0.15}},
        },
        # A quarter between two gaps has no line to lie on.
        folded
        | {
            "mark": {
                "type": "circle",
                "size": 14 * (known.height < data.height or known.height == 1),
                "opacity": 1,
                "clip": True,
            },
            "encoding": drawn,
        },
        {
            "params": [hover],
            # As a date, since Vega-Lite shows text as undefined in the tooltip of the nearest point.
            "transform": [{"calculate": "datetime(floor(datum.year), floor(datum.year % 1 * 12), 1)", "as": "quarter"}],
            "mark": {"type": "rule", "color": "#46505a", "clip": True},
            "encoding": {
                "x": x,
                "opacity": {"condition": {"param": "hover", "empty": False, "value": 0.5}, "value": 0},
                "tooltip": [
                    {"field": "quarter", "type": "temporal", "format": "%YQ%q"},
                    *({"field": label, "type": "quantitative", "format": ",.2f"} for label in labels),
                ],
            },
        },
    ]
    return _chart(data, 250, layer=layers if shaded else layers[1:])


def bars(rows: pl.DataFrame, label: str, series: Mapping[str, pl.Expr], unit: str) -> Spec:
    """Horizontal bars, in the order of the rows."""
    labels = list(series)
    return _chart(
        rows.select(label=label, **series),
        max(60, rows.height * (12 + 10 * len(labels))),
        transform=[{"fold": labels, "as": ["series", "value"]}],
        mark="bar",
        encoding={
            "y": {
                "field": "label",
                "type": "nominal",
                "sort": None,
                "title": None,
                "axis": {"ticks": False, "labelPadding": 6, "labelLimit": 120},
            },
            "yOffset": {"field": "series", "sort": labels},
            "x": {"field": "value", "type": "quantitative", "title": unit, "axis": {"tickCount": 5}},
            "color": _colour(labels),
            "tooltip": [
                {"field": "label", "title": label},
                {"field": "series"},
                {"field": "value", "type": "quantitative", "format": ",.2f"},
            ],
        },
    )


def ranges(rows: pl.DataFrame, baseline: float, title: str) -> Spec:
    """For each `choice`, in the order of the rows, a bar from the baseline to the `value` of each `setting`."""
    axis = {"ticks": False, "labelPadding": 6, "labelLimit": 120}
    y = {"field": "choice", "type": "nominal", "sort": None, "title": None, "axis": axis}
    x = {"field": "value", "type": "quantitative", "title": title, "axis": {"tickCount": 6}}
    tooltip = [{"field": "choice"}, {"field": "setting"}, {"field": "value", "title": title, "format": ",.1f"}]
    dots = {"type": "circle", "size": 60, "opacity": 1, "color": _COLOURS[0]}
    layers = [
        {
            "mark": {"type": "bar", "color": "#b9d9ec", "size": 14},
            "encoding": {"x": x, "x2": {"datum": baseline}, "y": y},
        },
        {"mark": {"type": "rule", "color": _COLOURS[2]}, "encoding": {"x": {"datum": baseline}}},
        {"mark": dots, "encoding": {"x": x, "y": y, "tooltip": tooltip}},
    ]
    return _chart(rows, max(60, 26 * rows["choice"].n_unique()), layer=layers)


def curves(rows: pl.DataFrame, x_title: str, y_title: str) -> Spec:
    """Lines from the columns x, y and series."""
    x = {"field": "x", "type": "quantitative", "title": x_title, "axis": {"grid": False, "tickCount": 6}}
    y = {"field": "y", "type": "quantitative", "title": y_title}
    tooltip = [
        {"field": "series"},
        *({"field": axis["field"], "title": axis["title"], "format": ".3f"} for axis in (x, y)),
    ]
    colour = _colour(rows["series"].unique(maintain_order=True).to_list())
    return _chart(
        rows.select("x", "y", "series"),
        250,
        mark={"type": "line", "strokeWidth": 2},
        encoding={"x": x, "y": y, "color": colour, "tooltip": tooltip},
    )


def frontier(line: pl.DataFrame, points: pl.DataFrame, x_title: str, y_title: str) -> Spec:
    """A line through the columns x and y, and points that also have a `label`."""
    x = {"field": "x", "type": "quantitative", "title": x_title, "axis": {"tickCount": 6}}
    y = {"field": "y", "type": "quantitative", "title": y_title}
    tooltip = [{"field": "label"}, *({"field": a["field"], "title": a["title"], "format": ".2f"} for a in (x, y))]
    # A name goes above its point if another lies just below. On a narrow screen, only points that stand apart have one.
    wide, high = line.select(pl.col("x").max(), pl.col("y").max()).row(0)
    across, above = (pl.col("x") - pl.col("x_right")).abs() / wide, (pl.col("y") - pl.col("y_right")) / high
    pairs = points.join(points, how="cross").filter(pl.col("label") != pl.col("label_right"))
    is_near = {
        "up": (across < 1 / 6) & above.is_between(0, 0.04, "right"),
        "crowded": (across < 0.3) & (above.abs() < 0.03),
    }
    flags = {name: pl.col("label").is_in(pairs.filter(near)["label"].implode()) for name, near in is_near.items()}
    marks = {"data": {"values": points.with_columns(**flags).to_dicts()}}
    name = {"type": "text", "align": "left", "dx": 6, "dy": {"expr": "datum.up ? -5 : 3"}}
    name["opacity"] = {"expr": "width < 520 && datum.crowded ? 0 : 1"}
    layers = [
        {"mark": {"type": "line", "strokeWidth": 2, "color": _COLOURS[0]}},
        marks | {"mark": {"type": "circle", "size": 50, "opacity": 1, "color": _COLOURS[1]}},
        marks
        | {
            "mark": name,
            "encoding": {"text": {"field": "label"}},
        },
    ]
    return _chart(line.select("x", "y", "label"), 380, layer=layers, encoding={"x": x, "y": y, "tooltip": tooltip})
