"""From a user's file to plain values. Readers know no model.

Start at ``spectra.read_measurement``, ``contours.read_contours``, ``recordings.read_trace`` or
``records.read_named_rows``. Whatever a file holds is either used or named in its ``Account``.
"""
