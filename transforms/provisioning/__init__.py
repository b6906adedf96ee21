"""Provisioning rules, their calibration, and the funds that they build."""
