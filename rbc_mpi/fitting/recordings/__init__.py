"""From the named arrays of any file to a recording that has been checked as a physical thing."""
