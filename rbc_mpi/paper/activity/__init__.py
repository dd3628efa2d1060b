"""The figures of activity, which go beyond the paper and are made on request."""
