"""What is known beyond the gauge: old events, their perception thresholds, and beliefs."""
