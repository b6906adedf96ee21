"""From filed item codes to the panel of banks and quarters."""
