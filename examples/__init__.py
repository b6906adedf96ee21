"""Example tables, scenarios and programs. The tables are synthetic."""
