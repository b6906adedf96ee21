"""What the tasks do, as plain functions: download, archive, stage, validate, build, reconcile, publish."""
