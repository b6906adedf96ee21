from datetime import date

import pytest

from support.warehouses import backfill, quarter_zip


@pytest.fixture
def update(tmp_path, services, cycle_inputs, cli):
    backfill(tmp_path, quarter_zip(cycle_inputs, "03312005"))
    services.offer([quarter_zip(cycle_inputs, "03312005")])
    common = ["--warehouse", tmp_path, "--no-prefect", "--no-reconcile", "--notify", f"{services.address}/webhook"]
    return lambda *flags: cli("update", *common, *flags)


def test_stale_data_is_told_from_the_day_after_the_limit(update, services):
    age = (date.today() - date(2005, 3, 31)).days
    assert (update("--stale-after", age).code, services.told) == (0, [])
    assert update("--stale-after", age - 1).code == 0
    [told] = services.told
    assert (told["event"], f"2005Q1, ended {age:,} days ago" in told["text"]) == ("stale", True)


def test_a_failure_is_told_with_its_cause_through_a_webhooks_bad_moment(tmp_path, update, services):
    services.faults["cdr"] += ["504"] * 4
    services.faults["webhook"].append("504")
    assert update("--stale-after", 99_999).code == 1
    first, second = services.told
    assert first == second
    assert (first["event"], first["warehouse"], "504" in first["text"]) == ("failed", str(tmp_path), True)


def test_a_webhook_that_is_down_fails_nothing_and_its_address_is_not_shown(update):
    ran = update("--notify", "http://127.0.0.1:9/secret")
    assert (ran.code, "did not reach the webhook" in ran.err, "secret" in ran.err) == (0, True, False)


def test_a_target_that_is_neither_kind_is_refused(update):
    ran = update("--notify", "the whole team")
    assert (ran.code, "--notify takes" in ran.err) == (2, True)
