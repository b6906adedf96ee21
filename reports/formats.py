"""How a report writes its numbers."""


def billions(thousands: float) -> str:
    return f"{thousands / 1e6:,.2f}"


def percent(fraction: float) -> str:
    return f"{fraction:.1%}"


def fine_percent(fraction: float) -> str:
    return f"{fraction:.2%}"


def whole_percent(fraction: float) -> str:
    return f"{fraction:.0%}"


def count(number: float) -> str:
    return f"{number:,.0f}"


def decimal(number: float) -> str:
    """Halves round away from zero, as in print."""
    return f"{number * (1 + 1e-12):,.2f}"
