"""Finding the quarters in which an acquisition started a bank's income statement again."""

import polars as pl

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.schemas.filings import bank_findings
from dynprov.schemas.periods import quarter_index
from dynprov.transforms.rows import PERIOD, earlier, ratio

_QUARTERS_BEFORE = PERIOD % 4
_FIGURES = (
    "loans",
    "assets",
    "allowance",
    "equity",
    "tier1_capital",
    "holder_rssd_id",
    "provisions_ytd",
    "net_income_ytd",
    "interest_income_ytd",
)
# With fewer banks, the quarter's median is one of the banks being judged.
_BANKS_FOR_A_MEDIAN = 100
_LEAST_SIGNS = 3


def filed_restart() -> pl.Expr:
    """The filed date of the acquisition. One on a quarter's last day may first show in the next report."""
    day = pl.col("push_down_date")
    shows_late = (day == earlier(pl.col("report_date"))) & day.ne_missing(day.shift())
    return quarter_index("push_down_date").eq_missing(PERIOD) | shows_late.fill_null(False)


def _before(name: str) -> pl.Expr:
    return pl.col(f"{name}_before")


def _change(name: str) -> pl.Expr:
    return pl.col(name) - _before(name)


def _signs() -> dict[str, tuple[int, pl.Expr]]:
    """What an acquisition leaves in the accounts, and the votes of each sign. It is null if the data cannot show it."""
    allowance, provisions = pl.col("allowance"), pl.col("provisions_ytd")
    keeps_lending = pl.col("loans") > 0.5 * _before("loans")
    # A bank that buys another also shows new goodwill and equity.
    bought_nothing = (pl.col("assets") - _change("equity") < 1.25 * _before("assets")).fill_null(True)
    brought_forward = _before("allowance") - _before("provisions_ytd")
    usual_income = _before("net_income_ytd").abs() / _QUARTERS_BEFORE
    stalls = _change("net_income_ytd") * _before("net_income_ytd").sign() < 0.35 * usual_income
    had_provided = _before("provisions_ytd") > 0.001 * _before("loans")

    def unusual(amount: pl.Expr) -> pl.Expr:
        """Over assets, and less the quarter's median, so that a swing in bond prices is no sign."""
        share = ratio(amount, _before("assets"))
        median = pl.when(share.count() >= _BANKS_FOR_A_MEDIAN).then(share.median()).otherwise(0.0)
        return share - median.over("period")

    def only_if(sign: pl.Expr, condition: pl.Expr) -> pl.Expr:
        return pl.when(sign.is_not_null()).then(sign & condition)

    return {
        "the allowance is all but gone": (1, only_if(allowance < 0.3 * _before("allowance"), keeps_lending)),
        "little allowance is left from earlier years": (
            1,
            only_if(
                allowance - provisions < 0.3 * brought_forward,
                keeps_lending & (brought_forward > 0.5 * _before("allowance").abs()),
            ),
        ),
        "goodwill appears": (1, only_if(unusual(_change("equity") - _change("tier1_capital")) > 0.01, bought_nothing)),
        "equity jumps": (
            1,
            only_if(unusual(_change("equity") - _change("net_income_ytd")).abs() > 0.01, bought_nothing),
        ),
        "the holder changes": (1, _change("holder_rssd_id") != 0),
        "the year's net income stalls or turns back": (1, stalls),
        # A true release of provisions would lift net income.
        "the year's provisions halve": (
            2,
            only_if(provisions < 0.5 * _before("provisions_ytd"), had_provided & stalls),
        ),
    }


def _verdict(votes: pl.Expr, possible: pl.Expr) -> pl.Expr:
    """The FDIC's own quarterly income decides; or interest income, which cannot fall; or else half the votes."""
    given = pl.col(fdic_quarterly("net_income"))
    by_the_fdic = pl.when(_before("net_income_ytd") != 0).then(given == pl.col("net_income_ytd"))
    shrinkage = ratio(pl.col("assets"), _before("assets")).clip(None, 1).fill_null(1)
    pace = ratio(_change("interest_income_ytd"), _before("interest_income_ytd") / _QUARTERS_BEFORE * shrinkage)
    by_interest = ((pace < 0) & (votes >= 1)) | ((pace < 0.5) & (votes >= _LEAST_SIGNS))
    by_votes = (votes >= _LEAST_SIGNS) & (2 * votes >= possible)
    return pl.coalesce(by_the_fdic, pl.when(pace.is_not_null()).then(by_interest), by_votes)


def infer_restarts(panel: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
    """For a panel sorted by bank and period: whether each row restarts with no date filed, and the findings."""
    signs = _signs()
    rows = (
        panel.lazy()
        .select(
            "bank_id",
            "quarter",
            "period",
            *_FIGURES,
            fdic_quarterly("net_income"),
            may_restart=earlier(PERIOD).is_not_null() & (_QUARTERS_BEFORE > 0) & ~filed_restart(),
        )
        .with_columns(pl.col(_FIGURES).shift().name.suffix("_before"))
        .with_row_index()
        .filter("may_restart")
        .with_columns(shown.alias(name) for name, (_, shown) in signs.items())
    )
    votes = pl.sum_horizontal(weight * pl.col(name).cast(pl.Int8) for name, (weight, _) in signs.items())
    possible = pl.sum_horizontal(weight * pl.col(name).is_not_null() for name, (weight, _) in signs.items())
    restarts = rows.filter(_verdict(votes, possible)).collect(engine="in-memory")

    evidence = pl.concat_str(
        pl.when(_change("interest_income_ytd") < 0).then(pl.lit("the year's interest income falls")),
        pl.when(pl.col(fdic_quarterly("net_income")).is_not_null()).then(pl.lit("the FDIC's quarterly income says so")),
        *(pl.when(pl.col(name)).then(pl.lit(name)) for name in signs),
        separator="; ",
        ignore_nulls=True,
    )
    message = pl.format("the year seems to start again, though no date is filed, so flows are as filed: {}", evidence)
    findings = bank_findings(restarts.lazy(), "inferred_restart", "info", message, _before("provisions_ytd"))
    return pl.repeat(False, panel.height, eager=True).scatter(restarts["index"], True), findings.collect()
