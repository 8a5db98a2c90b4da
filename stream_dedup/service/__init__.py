"""What a running process shows its operators: metrics, probes and logs."""
