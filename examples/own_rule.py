"""A rule of your own. Try it with: dynprov simulate --rule examples/own_rule.py --bank US --cycles"""

import polars as pl
from pydantic import Field

from dynprov.rules import Alpha, Beta, Book, Decision, Rule, Share


class SlowRelease(Rule):
    """It saves like the Boston Fed's rule, but draws only a part of any shortfall, so that the fund lasts longer."""

    name = "slow-release"
    formula = "GP = alpha dC + beta C - SP, of which only a share is drawn; shrinking loans release nothing"
    source = "An example"

    # The fields are the rule's parameters. Alpha and beta are calibrated unless they are given.
    alpha: Alpha = None
    beta: Beta = None
    drawn: Share = Field(0.5, description="share of a shortfall that the fund pays")

    def decide(self, book: Book) -> Decision:
        # These are Polars expressions, with a value for every bank and period.
        on_new_loans = pl.when(book.growth < 0).then(0.0).otherwise(book.weighted_growth(book.alpha))
        return Decision(
            accrual=on_new_loans + book.weighted(book.beta),
            sp_share=1.0,
            draw_share=self.drawn,
            latent_loss=book.weighted(book.alpha),
        )
