"""Commands that ask whether a bank's fund would have been enough."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from typer import Option

from dynprov.cli.options import Banks, Data, Output, command
from dynprov.cli.output import show
from dynprov.cli.saving import Save, given, notes_after_saving
from dynprov.cli.scenario_options import OneScenario
from dynprov.schemas.errors import InputError


@dataclass
class MonteCarlo:
    title: ClassVar = "The Monte Carlo"
    draws: Annotated[int | None, Option(help="Cycles for each bank. Default: 20,000.")] = None
    seed: Annotated[int | None, Option(help="Default: 0.")] = None
    opening_stock: Annotated[float | None, Option(help="Provisions at the start, over loans. Default: 0.015.")] = None
    residuals: Annotated[Literal["extreme-value", "bootstrap"] | None, Option(help="Default: extreme-value.")] = None
    tail: Annotated[
        Literal["right", "left"] | None, Option(help="Side of the long tail. Default: right, towards losses.")
    ] = None
    provisions: Annotated[
        Literal["lagged", "fitted", "history"] | None, Option(help="How provisions follow write-offs. Default: lagged.")
    ] = None
    fund_follows: Annotated[
        Literal["simulated", "history"] | None, Option(help="Which provisions the fund pays. Default: simulated.")
    ] = None
    per_loan: Annotated[bool, Option("--per-loan", help="Fit write-offs over loans, not their amount.")] = False
    infer_write_offs: Annotated[
        bool, Option("--infer-write-offs", help="Use provisions less the change in the allowance.")
    ] = False
    min_periods: Annotated[int | None, Option(help="Shortest history to simulate. Default: 12.")] = None
    significance: Annotated[float | None, Option(help="Level of the unit-root test. Default: 0.1.")] = None


@command("enough", "--replay 2008Q1:2011Q4 --bank US")
def stress(
    monte_carlo: MonteCarlo,
    setting: OneScenario,
    data: Data,
    out: Output,
    banks: Banks = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Spread banks over this Dask cluster, or `local`.")
    ] = None,
    densities: Annotated[
        bool, Option("--densities", help="Print how the largest banks' buffers are distributed.")
    ] = False,
    replay: Annotated[
        str | None, Option(metavar="FROM:TO", help="Instead, apply this past downturn to the latest loans and funds.")
    ] = None,
    losses: Annotated[
        Literal["provisions", "charge-offs"] | None, Option(help="Which rates --replay applies. Default: provisions.")
    ] = None,
    save: Save = False,
) -> None:
    """Test each bank's buffer: in a Monte Carlo, or against a past downturn."""
    from dynprov.analyses import soundness
    from dynprov.schemas.declared import validated
    from dynprov.transforms.soundness.monte_carlo import StressSettings

    if (replay and (monte_carlo != MonteCarlo() or dask or densities)) or (losses and not replay):
        raise InputError("--replay draws nothing, so it takes no option of the Monte Carlo; --losses is only for it")
    if replay:
        analysis = soundness.replay(data.origin(), setting.build(), banks or (), replay, losses or "provisions")
    else:
        settings = validated(StressSettings, given(monte_carlo), "stress")
        analysis = soundness.stress(data.origin(), setting.build(), banks or (), settings, dask)
    mart = "replay" if replay else "stress_densities" if densities else "stress"
    show(
        analysis.marts[mart],
        out,
        notes_after_saving(analysis, data.warehouse, save),
        view=mart,
        in_dollars=not data.panel,
    )


@dataclass
class CapSearch:
    max_latent: Annotated[
        float | None, Option(help="Largest cap to try, as a multiple of latent loss. Default: 4.")
    ] = None
    max_loans: Annotated[float | None, Option(help="Largest cap to try, as a share of loans. Default: 0.04.")] = None
    tolerance: Annotated[float | None, Option(help="How much more loss is still nearly as good. Default: 0.05.")] = None
    weights: Annotated[
        Literal["banks", "loans"] | None, Option(help="Count banks equally, or by loans. Default: banks.")
    ] = None


@command("enough", "--weights loans --cycles")
def limits(
    search: CapSearch,
    setting: OneScenario,
    data: Data,
    out: Output,
    banks: Banks = None,
    curves: Annotated[bool, Option("--curves", help="Print the loss at every cap.")] = False,
    cycles: Annotated[bool, Option("--cycles", help="Print the best caps for each credit cycle.")] = False,
    save: Save = False,
) -> None:
    """Find the best cap on the fund, for five attitudes to risk."""
    from dynprov.analyses import soundness
    from dynprov.schemas.declared import validated
    from dynprov.transforms.soundness.fund_limits import LimitSettings

    if setting.cap_latent is not None or setting.cap_loans is not None:
        raise InputError("limits chooses the cap; set the range to try with --max-latent and --max-loans")
    if curves and cycles:
        raise InputError("give --curves or --cycles, not both")
    settings = validated(LimitSettings, given(search), "limits")
    analysis = soundness.limits(data.origin(), setting.build(), banks or (), setting.downturn or (), settings)
    show(
        analysis.marts["limit_curves" if curves else "limit_cycles" if cycles else "limits"],
        out,
        notes_after_saving(analysis, data.warehouse, save),
        "limits",
    )
