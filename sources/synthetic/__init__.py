"""Generated filings, always marked synthetic."""
