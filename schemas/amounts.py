"""Thousands of dollars, and bytes, written for people."""


def money_scale(thousands: float) -> tuple[float, str]:
    """What to divide thousands of dollars by, and the suffix for the result."""
    return next(((size, suffix) for size, suffix in ((1e6, "bn"), (1e3, "m")) if abs(thousands) >= size), (1.0, "k"))


def money(thousands: float) -> str:
    size, suffix = money_scale(thousands)
    return f"{'-' * (thousands < 0)}${abs(thousands) / size:,.1f}{suffix}" if thousands else "$0"


def file_size(size: int) -> str:
    unit, suffix = next(((unit, suffix) for unit, suffix in ((1e9, "GB"), (1e6, "MB")) if size >= unit), (1e3, "kB"))
    return f"{size / unit:,.1f} {suffix}"
