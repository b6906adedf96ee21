"""The fund in capital, tax and profit, after Saurina (2009)."""

from dataclasses import replace

import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.notes import Note, important
from dynprov.transforms.provisioning import fund
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.provisioning.settings import Accounting


def accounts(plan: Plan, paths: pl.DataFrame, settings: Accounting) -> tuple[pl.DataFrame, list[Note]]:
    """The paths with the columns of provision_accounts, and notes on what the data lacked."""
    cohort, tax = plan.book.cohort, plan.scenario.tax_rate
    mortgages = [name for name in cohort.data.categories if name in settings.mortgage_categories]
    has_assets = cohort.has("risk_weighted_assets")
    gaps = {
        "no_mortgages": (
            not mortgages,
            "No mortgage category is known, so all loan growth counts for the tax deduction.",
        ),
        "no_risk_weights": (not has_assets, "The data has no risk-weighted assets, so tier2_allowance is null."),
        "no_allowance": (
            has_assets and not cohort.has("allowance"),
            "The data has no allowance, so the fund is given all the room in Tier 2 capital.",
        ),
        "no_tax": (not tax, "The tax rate is 0, so there is no deferred tax asset; give --tax-rate."),
    }
    notes = [important(kind, said) for kind, (holds, said) in gaps.items() if holds]

    eligible = {"loans": 1.0, **{category_column("loans", name): -1.0 for name in mortgages}}
    book = replace(plan.book, workings=[])
    growth = book.weighted_growth(eligible)
    capital_base = pl.col("risk_weighted_assets") if has_assets else pl.lit(None, pl.Float64)
    facts = (
        book.evaluate(cohort.history)
        .select("period", bank_id="label", growth=growth, capital_base=capital_base)
        .collect()
    )
    general, stock = pl.col("general_provision"), pl.col("general_allowance")
    allowed = settings.deductible_share_of_growth * pl.col("growth").fill_null(0).clip(0)
    rows = paths.join(facts, on=["bank_id", "period"], how="left", maintain_order="left").with_columns(
        deductible_provision=pl.min_horizontal(general.clip(0), allowed)
    )

    # A release uses up the taxed part of the fund first. An inherited fund is taken to be taxed.
    taxed_flow = general + pl.col("inherited_allowance") - pl.col("deductible_provision")
    taxed = fund.accumulate(rows.select("account", "period", flow=taxed_flow, floor=pl.lit(0.0), cap=stock))["fund"]
    # The limit is on all allowances together, and the filed one is there first.
    filed = pl.col("allowance").clip(0) if cohort.has("allowance") else pl.lit(0.0)
    tier2_room = (settings.tier2_limit * pl.col("capital_base") - filed).clip(0)
    return rows.with_columns(
        tier2_room=tier2_room,
        tier2_allowance=pl.when(tier2_room.is_not_null()).then(pl.min_horizontal(stock, tier2_room)),
        deferred_tax_asset=tax * taxed,
        regular_profit="net_income_without_rule",
        distributable_profit="net_income_with_rule",
        economic_cycle_reserve=(1 - tax) * stock,
    ), notes
