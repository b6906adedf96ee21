"""The same work done plainly: unzipping alone, pandas, and a NumPy loop."""

import csv
import re
import zipfile
from functools import reduce

import numpy as np
import pandas as pd

from dynprov.schemas.catalogue import FORMS

NEEDED = re.compile(r" (POR|RC|RCCI|RCM|RCN|RCR|RCRI|RI|RIA|RIBI|RIBII) \d{8}")


def unzip(path, members=NEEDED):
    with zipfile.ZipFile(path) as archive:
        return sum(len(archive.read(name)) for name in archive.namelist() if members.search(name))


def normalise_with_pandas(path, quarter, catalogue):
    """Read only the wanted columns, join the schedules, and work out every catalogue entry."""
    wanted = {'"IDRSSD"', *catalogue.codes("cdr", quarter)}
    options = {
        "sep": "\t",
        "quoting": csv.QUOTE_NONE,
        "index_col": '"IDRSSD"',
        "encoding": "latin-1",
        "low_memory": False,
    }
    with zipfile.ZipFile(path) as archive:
        names = sorted(filter(NEEDED.search, archive.namelist()))
        roster = pd.read_csv(archive.open(names[0]), **options)
        sheets = [
            pd.read_csv(archive.open(name), skiprows=[1], usecols=wanted.__contains__, **options) for name in names[1:]
        ]
    cells = pd.concat(sheets, axis=1)
    cells = cells.loc[:, ~cells.columns.duplicated()].reindex(columns=sorted(wanted - {'"IDRSSD"'}))
    for code in cells.select_dtypes(exclude="number"):
        numbers = pd.to_numeric(cells[code].str.rstrip("%"), errors="coerce")
        cells[code] = numbers.where(~cells[code].str.endswith("%", na=False), numbers / 100)
    is_foreign = roster["Financial Institution Filing Type"] == 31
    parts = []
    for forms in FORMS:
        rows = cells[is_foreign == (forms == "foreign")]
        known, entries = dict(rows.items()), catalogue.formulas("cdr", quarter, forms)
        for name, formula in entries.items():
            known[name] = _evaluate(formula, known)
        parts.append(pd.DataFrame({name: known[name] for name in entries}))
    return roster.join(pd.concat(parts))


def _evaluate(formula, known):
    if isinstance(formula, str):
        return known[formula]
    combine = {
        "|": pd.Series.fillna,
        "+": lambda left, right: left.add(right, fill_value=0),
        "-": lambda left, right: left - right.fillna(0),
        "&": pd.Series.add,
    }
    return reduce(combine[formula.operator], (_evaluate(operand, known) for operand in formula.operands))


def paths_with_pandas(rows, alpha, beta):
    """The uncapped fund in closed form: the running sum of flows, less its lowest point so far."""
    banks = rows.groupby("bank_id", sort=False)
    growth = banks["loans"].diff().where(banks["period"].diff() == 1)
    summed = (
        (alpha * growth + beta * rows["loans"] - rows["provisions"])
        .fillna(0)
        .groupby(rows["bank_id"], sort=False)
        .cumsum()
    )
    fund = summed - summed.groupby(rows["bank_id"], sort=False).cummin().clip(upper=0)
    general = fund.groupby(rows["bank_id"], sort=False).diff().fillna(fund)
    income = rows["net_income"] - general
    return rows.assign(
        general_allowance=fund,
        general_provision=general,
        total_provision=rows["provisions"] + general,
        total_allowance=rows["allowance"] + fund,
        net_income_with_rule=income,
        roe_without_rule=4 * rows["net_income"] / rows["equity"],
        roe_with_rule=4 * income / (rows["equity"] - fund),
    )


def stress_with_numpy(chunks):
    """One bank at a time, with fresh draws for each and all its draws at once."""
    random, results = np.random.default_rng(0), []
    for chunk in chunks:
        for steps, links, (stock, figure, _, intercept, coefficient, scale) in zip(
            chunk.steps, chunk.links, chunk.processes, strict=True
        ):
            fund, lowest = 0.0, np.full((2, chunk.settings.draws), np.inf)
            for (accrual, *_, loans), (size, base, _, on_last) in zip(steps[1:], links[1:], strict=True):
                provisions = base + on_last * figure
                figure = intercept + coefficient * figure + random.gumbel(0, scale, chunk.settings.draws)
                stock = stock + provisions - size * figure
                fund = np.maximum(fund + accrual - provisions, 0)
                np.minimum(lowest[0], stock / loans, out=lowest[0])
                np.minimum(lowest[1], (stock + fund) / loans, out=lowest[1])
            centred = lowest - lowest.mean(axis=1, keepdims=True)
            square = centred * centred
            shape = (
                (square * centred).mean(axis=1),
                (square * square).mean(axis=1),
                np.percentile(lowest, [5, 50], axis=1),
            )
            results.append((lowest.mean(axis=1), square.mean(axis=1), (lowest < 0).mean(axis=1), *shape))
    return results


def design_with_numpy(steps, rows, points):
    """One setting and one period at a time, with all the banks of that period at once."""
    banks, periods = steps["account"].to_numpy().astype(np.intp), steps["period"].to_numpy()
    by_period = [(banks[periods == period], *rows[periods == period].T.copy()) for period in np.unique(periods)]
    for alpha, beta, cap in points.select("alpha", "beta", "cap_loans").fill_null(1e150).rows():
        funds, held, absorbed = np.zeros(banks.max() + 1), 0.0, 0.0
        for present, growth, base, due, *_, loans, provisions, part in by_period:
            opening = funds[present]
            funds[present] = fund = np.clip(opening + alpha * growth + beta * base - due, 0, cap * loans)
            if part[0]:
                absorbed += np.clip(opening - fund, 0, provisions).sum()
            else:
                held += fund.sum()
        yield held, absorbed
