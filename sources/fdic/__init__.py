"""FDIC BankFind: its financials, its lists of mergers and failures, and its API."""
