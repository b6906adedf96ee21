import re
import xml.etree.ElementTree as ElementTree

import pytest

from support.browser import marks_by_chart, opened
from support.warehouses import PROJECT, mart


@pytest.mark.parametrize("width", [1200, 390])
def test_the_report_draws_every_chart_offline_and_fits_the_screen(cycle_copy, cli, width):
    example = PROJECT / "examples" / "adequacy" / "synthetic"
    files = [
        part
        for name in ("loans", "loss-probabilities", "land-values")
        for part in (f"--{name}", f"{example}-{name}.csv")
    ]
    for command in (
        ["stress", "--draws", "200"],
        ["limits"],
        ["capital"],
        ["stress", "--replay", "2009"],
        ["adequacy", "--allowance", "2000", *files],
    ):
        assert cli(*command, "--save", "--warehouse", cycle_copy).code == 0
    assert cli("report", "--warehouse", cycle_copy).code == 0
    industry = mart(cycle_copy, "provision_summary").filter(bank_id="US").row(0, named=True)
    assert industry["depleted_quarter"] is None
    with opened(cycle_copy / "report.html", width) as page:
        marks = marks_by_chart(page)
        assert {"fund", "figure-1", "figure-5", "figure-6", "figure-7", "rules-absorbed", "stress", "limits"} <= set(
            marks
        )
        assert min(marks.values()) >= 1
        assert page.evaluate("document.documentElement.scrollWidth") == width
        lead = page.inner_text(".lead")
        assert all(
            fact in lead
            for fact in (
                f"${industry['peak_general_allowance'] / 1e6:.1f}bn",
                industry["peak_quarter"],
                "would not have used it up",
            )
        )
        assert "SYNTHETIC" in page.inner_text("body > p")
        assert page.locator(".to-run").all_inner_texts() == [
            "The Boston Fed's Table 1. It needs real filings for 1999Q4 to 2009Q3."
            " Run dynprov backfill --from 1999Q3 --to 2009Q3",
            "The banks that failed. It needs the FDIC's failures of these banks and quarters. Run dynprov update",
            (
                "CECL, as filed and as modelled. It needs the banks' own Call Reports. Run dynprov backfill --from"
                " 2019Q4 --to 2021Q4"
            ),
            (
                "Would the funds last through a macro scenario? No result has been saved. Run dynprov project"
                " --macro FILE --macro-history FILE --save"
            ),
            "Reconciliation with a second source. No quarter has two sources. Run dynprov backfill",
        ]
        figures = {"choices", "figure-2-npl", "figure-4", "frontier", "saurina-1", "saurina-income", "saurina-assets"}
        assert figures | {f"imf-{n}" for n in (1, 2, 3, "5-1", 6, "7-fund", "8-fund", "8-banks")} <= set(marks)

        assert page.locator("#picker option").count() == 100
        page.select_option("#picker", label="SYNTHETIC BANK 0007")
        page.wait_for_selector("body.drawn")
        cycle = mart(cycle_copy, "provision_cycles").filter(bank_id="9000007").row(0, named=True)
        assert all(cycle["peak_quarter"] in page.inner_text(part) for part in ("#picked-text", "#picked-grid"))
        page.hover("#picked-fund svg.marks")
        shown = dict(
            zip(
                *(page.locator(f"#vg-tooltip-element td.{part}").all_inner_texts() for part in ("key", "value")),
                strict=True,
            )
        )
        quarter, share = shown["quarter"], shown["Fund"]
        then = mart(cycle_copy, "provision_paths").filter(bank_id="9000007", quarter=quarter).row(0, named=True)
        assert float(share) == pytest.approx(100 * then["general_allowance"] / then["loans"], abs=0.006)

        page.hover("#fund svg.marks")
        assert re.match(
            r"quarter\s+200\dQ[1-4]\s.*Allowance as filed", page.inner_text("#vg-tooltip-element"), re.DOTALL
        )
        page.click("#fund summary")
        with page.expect_download() as saving:
            page.click("#fund a[download$='.png']", delay=1000)
        assert saving.value.path().read_bytes().startswith(b"\x89PNG")


def test_a_saved_result_says_whom_and_when_it_covers(cycle_copy, cli):
    chosen = ["--bank", "9000002", "--bank", "9000003"]
    for command in (
        ["limits", "--end", "2009Q4"],
        ["stress", "--replay", "2009"],
    ):
        assert cli(*command, *chosen, "--save", "--warehouse", cycle_copy).code == 0
    assert cli("report", "--warehouse", cycle_copy).code == 0
    page = (cycle_copy / "report.html").read_text()
    said = ("This covers only 9000002, 9000003.", "It takes the periods to 2009Q4.")
    assert [page.count(words) for words in said] == [2, 1]


def test_a_banks_name_stays_text_and_missing_sections_say_what_to_run(tmp_path, hostile, cli):
    assert cli("report", "--bank", "9000001", "--warehouse", hostile, "--output", tmp_path / "bank.html").code == 0
    with opened(tmp_path / "bank.html") as page:
        assert page.inner_text("h1") == "What <script>window.ran = 1</script><!-- would have held"
        assert page.evaluate("window.ran") is None
        assert marks_by_chart(page)["peers-fund"] == 2
        assert "dynprov stress --save" in page.inner_text("main")


def test_a_name_stays_text_in_the_picker(tmp_path, hostile, cli):
    assert cli("report", "--warehouse", hostile, "--output", tmp_path / "r.html").code == 0
    with opened(tmp_path / "r.html") as page:
        for name in ("=1+1", "<script>window.ran = 1</script><!--"):
            page.select_option("#picker", label=name)
            assert page.inner_text("#picked-text").startswith(name)
        assert page.evaluate("window.ran") is None


def test_charts_are_saved_as_pictures(tmp_path, hostile, cli):
    assert (
        cli("report", "--warehouse", hostile, "--output", tmp_path / "r.html", "--charts", tmp_path / "charts").code
        == 0
    )
    assert (tmp_path / "charts" / "figure-5.png").read_bytes().startswith(b"\x89PNG")
    words = " ".join(ElementTree.parse(tmp_path / "charts" / "figure-5.svg").getroot().itertext())
    assert ("Figure 5. Provisions" in words, "SYNTHETIC" in words) == (True, True)


@pytest.mark.parametrize("bank", ["US", "9000001"])
def test_one_quarter_is_enough_for_a_report(tmp_path, cycle_inputs, cli, bank):
    assert (
        cli(
            "backfill", "--input", next(cycle_inputs.glob("*06302005.zip")), "--warehouse", tmp_path, "--no-prefect"
        ).code
        == 0
    )
    assert cli("report", "--bank", bank, "--warehouse", tmp_path, "--output", tmp_path / "r.html").code == 0
    assert "would have built no fund" in (tmp_path / "r.html").read_text()
