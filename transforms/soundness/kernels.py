"""The compiled inner loops. They take a rule's Decision as numbers, and all move a fund with `advance`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np

from dynprov.transforms.soundness.processes import Floats
from dynprov.transforms.soundness.transfer_order import Integers, TransferOrder

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Few enough draws for their running values to stay in the processor's first cache.
_BLOCK = 512


def _compiled(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # Where no folder can be written to, it is compiled afresh each time. Under NUMBA_DISABLE_JIT it is not at all.
    with suppress(RuntimeError, AttributeError):
        kernel.enable_caching()
    return cast(Callable[Arguments, Returned], kernel)


@_compiled
def _between(value: float, low: float, high: float) -> float:
    """`high` wins. Written as choices, which compile to vector instructions."""
    value = value if value > low else low
    return value if value < high else high


@_compiled
def limits_under(cap: float, floor: float, ceiling: float, locked: float) -> tuple[float, float, float]:
    """The fund's floor, its top and the locked part, which has the first claim on a cap. As `paths.fund_steps`."""
    locked = _between(locked, -np.inf, cap)
    top = _between(cap - locked, -np.inf, ceiling)
    return _between(floor, -np.inf, top), top, locked


@_compiled
def advance(
    fund: float, wanted: float, draw_share: float, max_flow: float, floor: float, top: float
) -> tuple[float, float]:
    """The fund a period later, and how far a drawing fell short if that is above 0. As `fund.accumulate`."""
    flow = _between(wanted, draw_share * wanted, max_flow)
    return _between(fund + flow, floor, top), min(floor - (fund + flow), -flow)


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
    opening_fund = advance(brought, accrual - share * opening_provisions, draw_share, max_flow, floor, cap)[0]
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
                opening, wanted = kept * fund[draw] + brought, accrual - share * provisions
                fund[draw] = saved = advance(opening, wanted, draw_share, max_flow, floor, cap)[0]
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
def cap_losses(rows: Floats, order: TransferOrder, caps: Floats, surplus: Floats, deficit: Floats) -> None:
    """For each cap, the sums over banks of the unused fund and of unabsorbed provisions, both over loans.

    In the results' first row banks count equally, and in the second by `weight`; one without a weight does not
    count. `base` is what a cap multiplies, and `is_last` ends a bank.
    """
    fund, closing = np.zeros(len(caps)), np.empty((order.slots, len(caps)))
    was_exhausted = np.zeros((int(rows[-1, 0]) + 1, len(caps)), np.bool_)
    for start, end, first_edge, end_edge, slot in order.spans:
        _open(fund, closing, order.sources[first_edge:end_edge], order.shares[first_edge:end_edge])
        for row in range(start, end):
            account, flow, due, own_floor, ceiling, own_locked, base, per_loan, in_downturn, is_last, weight = rows[row]
            exhausted = was_exhausted[int(account)]
            for at in range(len(caps)):
                whole_cap = np.inf if np.isnan(base) else caps[at] * base
                floor, top, locked = limits_under(whole_cap, own_floor, ceiling, own_locked)
                fund[at], short = advance(fund[at], flow, 1.0, np.inf, floor, top)
                if in_downturn:
                    unabsorbed = _between(short, 0.0, due)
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
def setting_sums(rows: Floats, order: TransferOrder, alphas: Floats, betas: Floats, caps: Floats) -> Floats:
    """For each setting, a sum for each `part` of the rows: of the funds in even parts, and what they absorb in odd.

    Two more sums are the funds' net fall in the odd parts. A row's floor and locked part are for an alpha of 1.
    Each inner loop touches few arrays, so that it compiles to vectors.
    """
    count, has_locked = len(alphas), rows[:, 7].any()
    fund, locked, fall, sums = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros((6, count))
    closing, closing_locked = np.empty((order.slots, count)), np.empty((order.slots if has_locked else 0, count))
    for start, end, first_edge, end_edge, slot in order.spans:
        sources, shares = order.sources[first_edge:end_edge], order.shares[first_edge:end_edge]
        _open(fund, closing, sources, shares)
        if has_locked:
            _open(locked, closing_locked, sources, shares)
        for row in range(start, end):
            on_alpha, on_beta, due, draw_share, max_flow, floor, ceiling, lock, loans, provisions, number = rows[row]
            part, is_free = (
                int(number),
                draw_share == 1 and min(max_flow, ceiling) == np.inf and not (floor or has_locked),
            )
            # Most rows have no limit but the cap.
            if is_free and part % 2 == 0:
                for at in range(count):
                    wanted = alphas[at] * on_alpha + betas[at] * on_beta - due
                    fund[at] = held = advance(fund[at], wanted, 1.0, np.inf, 0.0, caps[at] * loans)[0]
                    sums[part, at] += held
                continue
            for at in range(count):
                opening, wanted = fund[at] + locked[at], alphas[at] * on_alpha + betas[at] * on_beta - due
                low, top, locked[at] = limits_under(caps[at] * loans, alphas[at] * floor, ceiling, alphas[at] * lock)
                fund[at] = held = advance(fund[at], wanted, draw_share, max_flow, low, top)[0]
                fall[at] = opening - (held + locked[at])
            if part % 2 == 0:
                for at in range(count):
                    sums[part, at] += fund[at] + locked[at]
                continue
            for at in range(count):
                sums[part, at] += _between(fall[at], 0.0, provisions)
            for at in range(count):
                sums[4 + part // 2, at] += fall[at]
        if slot >= 0:
            closing[slot] = fund
            if has_locked:
                closing_locked[slot] = locked
    return sums
