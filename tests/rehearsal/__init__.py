"""The plain backfill against local stand-ins of the services: `make rehearsal`.

The stand-ins follow the services' documented layouts, and use neither the readers nor the item catalogue.
"""
