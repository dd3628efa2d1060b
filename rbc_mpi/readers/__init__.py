"""From a user's file to plain values. Readers know no model.

Start at ``tables.read_measurement``, ``tables.read_named_rows``, ``contours.read_contours`` or
``recordings.read_trace``. Whatever a file holds is either used or named in its ``Account``.
"""
