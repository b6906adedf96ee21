"""Analyses of a warehouse or of a user's table. None of them loads Prefect."""
