"""A study: many cases, the jobs that run them, and the tables made from their results."""
