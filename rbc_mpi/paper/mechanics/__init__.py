"""The figures of a curved patch and its mechanics, which go beyond the paper."""
