"""query: SQL on the marts, with a word of warning where its sums are not the industry's."""

import re

from dynprov.analyses.status import part_notes
from dynprov.warehouse.marts import Marts

_ABOUT_THE_INDUSTRY = re.compile(r"(?i)industry_quarters|provision_totals|'US'")


def query_notes(marts: Marts, sql: str) -> list[str]:
    return part_notes(marts) if _ABOUT_THE_INDUSTRY.search(sql) else []
