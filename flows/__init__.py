"""The Prefect flows. Start reading at backfill.py."""
