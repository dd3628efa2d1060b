"""From the replicas' sums to estimates and their errors."""
