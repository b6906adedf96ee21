"""One rate for all banks gives some of them a fund that no supervisor would ask for."""

import polars as pl

from dynprov.schemas.notes import Note, by_share, important
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.rows import PERIOD, ratio

_FUND, _LOANS, _EQUITY = pl.col("general_allowance"), pl.col("loans"), pl.col("equity")
_MOST_OF_EQUITY, _MOST_OF_LOANS = 0.5, 0.1
IMPLAUSIBLE = "implausible_funds"
_MANY, _USUAL_CAP = 0.05, 0.03
_TOO_LARGE = "over half of the bank's equity, or a tenth of its loans"


def _peaks(paths: pl.DataFrame) -> pl.Series:
    """Whether each fund is too large at its peak. Later, a failing bank's equity would make any fund look large."""
    at_peak = pl.col("general_allowance", "loans", "equity").get(_FUND.arg_max())
    is_large = (ratio(_FUND, _EQUITY) > _MOST_OF_EQUITY) | (_FUND > _MOST_OF_LOANS * _LOANS.clip(0))
    return paths.group_by("account").agg(at_peak).select(is_large.fill_null(False)).to_series()


def _advice(plan: Plan) -> str:
    is_one_rate = plan.calibrations.height == 1 and plan.book.cohort.has("assets")
    by_group = ", or calibrate by size with --by group" * (is_one_rate and plan.calibrations["basis"][0] != "given")
    is_capped = plan.scenario.make_rule().chosen_cap().get("cap_loans", 1) <= _USUAL_CAP
    cap = "lower --cap-loans" if is_capped else f"cap the fund, as with --cap-loans {_USUAL_CAP}"
    return f"One rate does not suit all banks: {cap}{by_group}."


def many_implausible(paths: pl.DataFrame) -> list[Note]:
    """For a comparison, in which several rules share one note."""
    said = f"Over {{share:.0%}} of the funds peak at {_TOO_LARGE}. A cap on loans holds them down; see --cap-loans."
    peaks = _peaks(paths)
    return [important(IMPLAUSIBLE, said, share=_MANY)] * bool(peaks.sum() > _MANY * peaks.len())


def implausible_funds(plan: Plan, paths: pl.DataFrame) -> list[Note]:
    """With the figures of the window's last period."""
    is_bank = pl.col("bank_id") != plan.book.cohort.data.system_id
    paths = paths.lazy().filter(is_bank | ~is_bank.any()).select("account", "period", _FUND, _LOANS, _EQUITY).collect()
    if not (count := int((peaks := _peaks(paths)).sum())):
        return []
    latest = paths.filter(PERIOD == plan.book.last)
    facts = latest.select(
        median_share_of_equity=ratio(_FUND, _EQUITY).median(),
        over_equity=(ratio(_FUND, _EQUITY) > 1).sum(),
        over_loans=(_FUND > _LOANS.clip(0)).sum(),
    ).row(0, named=True)
    said = f"{'{banks:,} of {funds:,} funds peak' if peaks.len() > 1 else 'The fund peaks'} at {_TOO_LARGE}."
    if peaks.len() > 1 and facts["median_share_of_equity"] is not None:
        said += (
            " In {period} the median fund is {median_share_of_equity:.0%} of equity; {over_equity:,} exceed their"
            " bank's equity, and {over_loans:,} its loans."
        )
    facts |= {"banks": count, "funds": peaks.len(), "period": plan.book.cohort.frequency.label(plan.book.last)}
    return [by_share(count / peaks.len())(IMPLAUSIBLE, f"{said} {_advice(plan)}", **facts)]
