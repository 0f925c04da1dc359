"""From a log to the distribution of the next outputs (Section IV of the paper).

- ``fitting`` holds `fit`, and ``signals`` checks what it is given. ``forecast_tables`` and
  ``archive`` read forecasts by their labels.
- ``multistep`` keeps the triangular factor of the data matrix, and ``regression`` hands it to
  `paper.estimate`. ``excitation`` and ``forgetting`` judge and update that factor.
- ``given`` and ``model`` make a predictor from matrices or from a state-space model.
- ``predictor`` is what users hold, ``storage`` is its file, and ``prediction`` is one prediction.
"""
