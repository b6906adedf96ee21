"""The vocabulary: periods, items, tables and what valid data looks like."""
