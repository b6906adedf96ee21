"""Which large banks would have run out first? Run after `dynprov demo` or `dynprov backfill`."""

import polars as pl

import dynprov

warehouse = dynprov.open_warehouse()
largest = warehouse.sql("""
    SELECT bank_id, assets FROM bank_quarters
    WHERE quarter = '2007Q4' AND filer_type = 'call_report'
    ORDER BY assets DESC LIMIT 10
""")
funds = warehouse.simulate("spain", banks=largest["bank_id"].to_list(), end="2010Q4", summary=True)
print(
    largest.join(funds, on="bank_id")
    .select("name", "depleted_quarter", peak_to_assets=pl.col("peak_general_allowance") / pl.col("assets"))
    .sort("depleted_quarter", nulls_last=True)
)
