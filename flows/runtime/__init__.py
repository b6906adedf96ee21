"""Starting, tracking and stopping a run, with Prefect or without."""
