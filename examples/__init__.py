"""Example tables, scenarios and programs. The tables are synthetic."""

from pathlib import Path

FOLDER = Path(__file__).parent
