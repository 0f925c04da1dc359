"""What a log says about cause and effect, before any fit (not in the paper).

``timing`` decides on feedthrough, ``feedback`` on feedback, and ``dither`` refuses an input that
only follows the readings. All three read their regressions from one table, the ``moments`` of the
signals and their recent past. ``regressions`` cuts that past out of a log.
"""
