"""Chains whose states cannot be listed: their structure, recurrence, passage and transients."""
