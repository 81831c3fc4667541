"""From an estimate to topics, TF and diagnostics."""
