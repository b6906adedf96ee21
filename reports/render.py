"""A report as one HTML file that asks for nothing outside itself, and its charts as pictures."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from dynprov.reports.blocks import Report
from dynprov.warehouse import files

_PICTURE_WIDTH = 720
_EXPOSE_LIBRARY = "window.vegaEmbed = vegaEmbed;"


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("dynprov.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html")


def to_html(report: Report) -> str:
    picker = report.picker
    specs = {chart.name: chart.spec for chart in (*report.charts, *(picker.charts if picker else ()))}
    choices = [{**vars(choice), "grid": vars(choice.grid)} for choice in picker.choices] if picker else []
    return _template().render(report=report, specs=specs, choices=choices, library=library() if specs else "")


@cache
def library() -> str:
    """Vega-Lite and all that it needs. Bundling it takes seconds, so it is kept, under its own checksum."""
    stem = f"vega-{version('vl-convert-python')}"
    for path in files.user_cache("").glob(f"{stem}-*.js"):
        with suppress(OSError):
            if path.stem == f"{stem}-{files.checksum(path)}":
                return path.read_bytes().decode()
    import vl_convert

    bundle = vl_convert.javascript_bundle(_EXPOSE_LIBRARY).encode()
    with suppress(OSError):
        files.write_bytes(files.user_cache(f"{stem}-{hashlib.sha256(bundle).hexdigest()}.js"), bundle)
    return bundle.decode()


def pictures(report: Report) -> Iterator[tuple[str, bytes]]:
    """Each chart's file name and bytes, as SVG and as PNG."""
    import vl_convert

    for chart in report.charts:
        subtitle = " ".join(
            filter(
                None,
                (
                    "SYNTHETIC data." * report.is_synthetic,
                    chart.caption,
                    report.release and f"dynprov release {report.release}.",
                ),
            )
        )
        title = {"text": chart.title, "subtitle": subtitle, "anchor": "start"}
        svg = vl_convert.vegalite_to_svg(chart.spec | {"width": _PICTURE_WIDTH, "title": title}, allowed_base_urls=[])
        yield f"{chart.name}.svg", svg.encode()
        yield f"{chart.name}.png", vl_convert.svg_to_png(svg, scale=2)
