"""What a command asks of a warehouse or a table. A module that is named for a command is its whole definition."""
