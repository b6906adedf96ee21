"""A rule that uses every part of a Decision, and is not in proportion to its rates."""

import polars as pl

from dynprov.rules import LOANS, Alpha, Beta, Decision, Rule


class Uneven(Rule):
    name = "uneven"

    alpha: Alpha = None
    beta: Beta = None

    def decide(self, book):
        latent = book.weighted(book.alpha)
        return Decision(
            accrual=pl.min_horizontal(book.weighted(book.beta), 0.02 * LOANS) + book.weighted_growth(book.alpha),
            sp_share=0.8,
            draw_share=0.6,
            max_flow=0.012 * LOANS,
            floor=0.001 * LOANS,
            ceiling=0.04 * LOANS,
            locked=0.002 * LOANS + latent / 10,
            latent_loss=latent,
        )
