"""The commands that only the command line has. The others are in `analyses`."""
