"""What all estimators share: they take the ``windows`` of a log, and return a ``law``."""
