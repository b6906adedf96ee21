"""Telling someone that a run failed or that the data is stale: a webhook, or a Prefect notification block."""

import os
import re
from datetime import date
from pathlib import Path
from typing import Any

from dynprov.flows.journal import remark
from dynprov.flows.parameters import Request
from dynprov.reports.progress import say
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import quarter_end
from dynprov.warehouse.store import Store

_WEBHOOK, _BLOCK = re.compile(r"https?://\S+"), re.compile(r"[a-z0-9-]+/[a-z0-9-]+")
_TRIES, _SECONDS = 3, 10


def _target(given: str | None) -> str | None:
    """The variable keeps a secret address out of the parameters that Prefect's pages show."""
    return given or os.environ.get("DYNPROV_NOTIFY")


def _is_usable(target: str) -> bool:
    return bool(_WEBHOOK.fullmatch(target) or _BLOCK.fullmatch(target))


def check_target(given: str | None) -> None:
    if (target := _target(given)) and not _is_usable(target):
        raise InputError("--notify takes a webhook's http(s) address, or a Prefect block like slack-webhook/alerts")


def send(given: str | None, event: str, warehouse: Path, message: str) -> None:
    """A failure to send is only said, and without the address, which is often a secret."""
    if not (target := _target(given)) or not _is_usable(target):
        return
    subject = f"dynprov: {'stale data in' if event == 'stale' else 'a run failed on'} {warehouse.absolute()}"
    try:
        if _WEBHOOK.fullmatch(target):
            _post(target, {"event": event, "warehouse": str(warehouse.absolute()), "text": f"{subject}\n{message}"})
        else:
            from prefect.blocks.core import Block

            block: Any = Block.load(target)
            with block.raise_on_failure():
                block.notify(message, subject=subject)
    except Exception as error:
        where = "the webhook" if _WEBHOOK.fullmatch(target) else f"the block {target}"
        say(f"The notification did not reach {where} ({type(error).__name__}).")


def _post(address: str, body: dict[str, str]) -> None:
    import requests
    from requests.adapters import HTTPAdapter, Retry

    retry = Retry(
        _TRIES - 1,
        allowed_methods=None,
        status_forcelist=(429, 500, 502, 503, 504),
        backoff_factor=1,
        respect_retry_after_header=False,
    )
    with requests.Session() as session:
        session.mount(address, HTTPAdapter(max_retries=retry))
        session.post(address, json=body, timeout=_SECONDS).raise_for_status()


def warn_if_stale(request: Request, store: Store) -> None:
    """Runs that find nothing new all succeed, so a source that has quietly stopped shows only here."""
    manifest, after_days = store.manifest(), request.stale_after_days
    newest = max(manifest.inputs.quarters) if manifest else None
    if newest and (age := (date.today() - quarter_end(newest)).days) > after_days:
        message = (
            f"The data is stale: its newest quarter, {newest}, ended {age:,} days ago, and {after_days} are allowed."
        )
        remark(message)
        send(request.notify, "stale", request.warehouse, message)


def on_crashed(flow: Any, flow_run: Any, state: Any) -> None:
    """Prefect's hook for a run that died, and so could not speak for itself."""
    parameters = flow_run.parameters
    send(
        parameters.get("notify"),
        "failed",
        Path(parameters["warehouse"]),
        f"The run {flow_run.name} crashed: {state.message}",
    )
