"""The FFIEC Central Data Repository's bulk Call Report files."""
