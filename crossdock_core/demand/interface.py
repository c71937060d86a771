"""`Demand` is all that stock and orders may ask about the forecast."""

from typing import Protocol, Self

from crossdock_core.arrays import Floats, Ints

Days = int | Ints


class Demand(Protocol):
    """How much will each pair sell between two days, and how sure is that?

    Days count from the plan date, and a span runs from the start of `first` to the start of `end`.
    Quantities are fixed-point, and those of adjoining spans add up exactly.
    """

    def take(self, pairs: Ints, shift: Days = 0) -> Self:
        """Return the demand of `pairs`, renumbered in that order, with `shift` as their day 0.

        Pair -1 sells nothing.
        """

    def sharing(self, pairs: Ints, after: Ints, up_to: Ints) -> Self:
        """Return a demand in which these pairs sell only what lies between the two totals.

        The totals count from the plan date.
        """

    def unpromoted(self) -> Self:
        """Return the demand that there would be without promotions."""

    def expected(self, pairs: Ints, first: Days, end: Days) -> Ints: ...

    def variance(self, pairs: Ints, first: Days, end: Days, mean: Floats | None = None) -> Floats:
        """Return the variance of the span's demand around `expected`, in units squared.

        To save time, pass that `mean` in units if it is known.
        """

    def runs_out(self, pairs: Ints, first: Days, stock: Ints) -> Ints:
        """Return the first day that `stock`, held at the start of `first`, does not fully meet."""
