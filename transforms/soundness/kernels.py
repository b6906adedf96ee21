"""The compiled inner loops. They take a rule's Decision as numbers, and tests hold them equal to `simulate`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
import polars as pl

from dynprov.transforms.soundness.processes import Floats
from dynprov.transforms.soundness.stretches import Integers, Stretches

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# The columns of a step, in the order in which the kernels unpack them.
STEP_COLUMNS = ("accrual", "sp_share", "draw_share", "max_flow", "floor", "cap", "locked", "kept", "brought", "loans")
# Few enough draws for their running values to stay in the processor's first cache.
_BLOCK = 512


def _compiled(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # Where no folder can be written to, it is compiled afresh each time. Under NUMBA_DISABLE_JIT it is not at all.
    with suppress(RuntimeError, AttributeError):
        kernel.enable_caching()
    return cast(Callable[Arguments, Returned], kernel)


def step_table(steps: pl.DataFrame) -> pl.DataFrame:
    """Fund steps without nulls. A row that cannot accrue gets no flow, whatever its provisions."""
    accrues, infinity = pl.col("wanted").is_not_null(), float("inf")
    return steps.with_columns(
        pl.when(accrues).then(pl.col("accrual", "sp_share")).otherwise(0.0),
        max_flow=pl.when(accrues).then("max_flow").fill_null(infinity),
        cap=pl.col("cap").fill_null(infinity),
    )


@_compiled
def _between(value: float, low: float, high: float) -> float:
    """`high` wins. Written as choices, which compile to vector instructions."""
    value = value if value > low else low
    return value if value < high else high


@_compiled
def _flow(wanted: float, draw_share: float, max_flow: float) -> float:
    return _between(wanted, draw_share * wanted, max_flow)


@_compiled
def _open(fund: Floats, closing: Floats, sources: Integers, shares: Floats) -> None:
    """A stretch's opening fund, from the closing funds of earlier ones."""
    fund[:] = 0.0
    for edge in range(len(sources)):
        for at in range(len(fund)):
            fund[at] += shares[edge] * closing[sources[edge], at]


@_compiled
def minimum_buffers(steps: Floats, links: Floats, process: Floats, noise: Floats, pool: Floats, lowest: Floats) -> None:
    """One bank's draws: lowest[0] without the fund, and lowest[1] with it.

    `steps` and `links` have a row for each period. A link turns the simulated figure into write-offs, and
    those into provisions. `noise[t - 1]` holds standard Gumbel draws, or uniform ones that pick from `pool`.
    """
    opening_stock, opening_figure, opening_provisions, intercept, coefficient, scale = process
    accrual, share, draw_share, max_flow, floor, cap, locked, kept, brought, loans = steps[0]
    opening_fund = _between(brought + _flow(accrual - share * opening_provisions, draw_share, max_flow), floor, cap)
    figure, stock, fund = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    shock, without, with_fund = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, noise.shape[1], _BLOCK):
        count = min(_BLOCK, noise.shape[1] - start)
        figure[:], stock[:], fund[:] = opening_figure, opening_stock, opening_fund
        without[:], with_fund[:] = np.inf, np.inf
        for period in range(1, len(steps)):
            accrual, share, draw_share, max_flow, floor, cap, locked, kept, brought, loans = steps[period]
            size, base, on_now, on_last = links[period]
            drawn, per_loan = noise[period - 1, start : start + count], 1.0 / loans
            if len(pool):
                for draw in range(count):
                    shock[draw] = pool[int(drawn[draw] * len(pool))]
            else:
                for draw in range(count):
                    shock[draw] = scale * drawn[draw]
            for draw in range(count):
                last = figure[draw]
                figure[draw] = now = intercept + coefficient * last + shock[draw]
                provisions = base + on_now * now + on_last * last
                stock[draw] = held = stock[draw] + provisions - size * now
                flow = _flow(accrual - share * provisions, draw_share, max_flow)
                fund[draw] = saved = _between(kept * fund[draw] + brought + flow, floor, cap)
                without[draw] = _between(held * per_loan, -np.inf, without[draw])
                with_fund[draw] = _between((held + saved + locked) * per_loan, -np.inf, with_fund[draw])
        lowest[0, start : start + count] = without[:count]
        lowest[1, start : start + count] = with_fund[:count]


@_compiled
def central_moments(values: Floats, moments: Floats) -> None:
    """The mean, then the second, third and fourth central moments."""
    mean = values.sum() / len(values)
    second = third = fourth = 0.0
    for value in values:
        square = (value - mean) ** 2
        second, third, fourth = second + square, third + square * (value - mean), fourth + square * square
    moments[0], moments[1], moments[2], moments[3] = (
        mean,
        second / len(values),
        third / len(values),
        fourth / len(values),
    )


@_compiled
def chunk_buffers(
    steps: Floats, links: Floats, processes: Floats, noise: Floats, pools: Floats, lowest: Floats, moments: Floats
) -> None:
    for bank in range(len(steps)):
        minimum_buffers(steps[bank], links[bank], processes[bank], noise, pools[bank], lowest[bank])
        for regime in range(2):
            central_moments(lowest[bank, regime], moments[bank, regime])


@_compiled
def cap_losses(rows: Floats, stretches: Stretches, caps: Floats, surplus: Floats, deficit: Floats) -> None:
    """For each cap, the sums over banks of the unused fund and of unabsorbed provisions, both over loans.

    In the results' first row banks count equally, and in the second by `weight`; one without a weight does not
    count. `base` is what a cap multiplies, and `is_last` ends a bank.
    """
    fund, closing = np.zeros(len(caps)), np.empty((stretches.slots, len(caps)))
    was_exhausted = np.zeros((int(rows[-1, 0]) + 1, len(caps)), np.bool_)
    for start, end, first_edge, end_edge, slot in stretches.spans:
        _open(fund, closing, stretches.sources[first_edge:end_edge], stretches.shares[first_edge:end_edge])
        for row in range(start, end):
            account, flow, due, own_floor, ceiling, own_locked, base, per_loan, in_downturn, is_last, weight = rows[row]
            exhausted = was_exhausted[int(account)]
            for at in range(len(caps)):
                whole_cap = np.inf if np.isnan(base) else caps[at] * base
                locked = min(own_locked, whole_cap)
                cap = min(whole_cap - locked, ceiling)
                floor = min(own_floor, cap)
                unclipped = fund[at] + flow
                fund[at] = _between(unclipped, floor, cap)
                if in_downturn:
                    unabsorbed = _between(min(floor - unclipped, -flow), 0.0, due)
                    deficit[0, at] += unabsorbed * per_loan
                    deficit[1, at] += unabsorbed * per_loan * weight
                    exhausted[at] |= unabsorbed > 0 or fund[at] + locked == 0
                if is_last and weight:
                    unused = 0.0 if exhausted[at] else (fund[at] + locked) * per_loan
                    surplus[0, at] += unused
                    surplus[1, at] += unused * weight
        if slot >= 0:
            closing[slot] = fund


@_compiled
def setting_sums(rows: Floats, stretches: Stretches, alphas: Floats, betas: Floats, caps: Floats) -> Floats:
    """For each setting, a sum for each `part` of the rows: of the funds in even parts, and what they absorb in odd.

    Two more sums are the funds' net fall in the odd parts.
    Each inner loop touches few arrays, so that it compiles to vectors.
    """
    count = len(alphas)
    fund, opening, sums = np.zeros(count), np.zeros(count), np.zeros((6, count))
    closing = np.empty((stretches.slots, count))
    for start, end, first_edge, end_edge, slot in stretches.spans:
        _open(fund, closing, stretches.sources[first_edge:end_edge], stretches.shares[first_edge:end_edge])
        for row in range(start, end):
            on_alpha, on_beta, due, draw_share, max_flow, floor, loans, provisions, number = rows[row]
            part = int(number)
            # Most rows are in good years, and have no limit but the cap.
            if part % 2 == 0 and draw_share == 1 and max_flow == np.inf and floor == 0:
                for at in range(count):
                    unclipped = fund[at] + (alphas[at] * on_alpha + betas[at] * on_beta - due)
                    fund[at] = held = _between(unclipped, 0.0, caps[at] * loans)
                    sums[part, at] += held
                continue
            for at in range(count):
                opening[at] = before = fund[at]
                flow = _flow(alphas[at] * on_alpha + betas[at] * on_beta - due, draw_share, max_flow)
                fund[at] = _between(before + flow, alphas[at] * floor, caps[at] * loans)
            if part % 2 == 0:
                for at in range(count):
                    sums[part, at] += fund[at]
                continue
            falls = 4 + part // 2
            for at in range(count):
                sums[part, at] += _between(opening[at] - fund[at], 0.0, provisions)
            for at in range(count):
                sums[falls, at] += opening[at] - fund[at]
        if slot >= 0:
            closing[slot] = fund
    return sums
