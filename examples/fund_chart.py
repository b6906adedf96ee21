"""From a warehouse to a chart of three rules' funds. Run after `dynprov demo` or `dynprov backfill`."""

import polars as pl

import dynprov

warehouse = dynprov.open_warehouse()
funds = warehouse.compare(["boston-fed", "spain", "uruguay-2001"], paths=True)
dates = warehouse.scan("industry_quarters").select("quarter", "report_date").collect()
rows = funds.join(dates, on="quarter").select("scenario", date="report_date", fund=100 * pl.col("share_of_loans"))
release = warehouse.releases()["release"][0]
chart = rows.plot.line(x="date", y="fund", color="scenario")
chart.properties(title=f"All banks' funds, % of loans (release {release})", width=600).save("funds.png")
print("Wrote funds.png")
