"""The terms of Fischer and Pederson's (1988) model of a Federal Land Bank's losses."""

# Collateral is valued at these percentages of today's value.
LAND_VALUES = tuple(range(80, 116, 5))
CURRENT_VALUE = 100

# Six grades, each split by whether the loan is above its collateral (even numbers) or not: accruing
# performing, restructured and high risk; nonaccruing unrestructured, restructured and cash flag.
QUALITY_CATEGORIES = tuple(range(1, 13))
NONACCRUING = tuple(range(7, 13))
RESTRUCTURED = (3, 4, 9, 10)

ALL_TERRITORIES = "all"
