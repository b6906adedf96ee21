"""What a command or the API asks of a warehouse, or of a user's table. None of it loads Prefect."""
