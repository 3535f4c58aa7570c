"""From stored rows to what a reader sees: statistics, tables, plots and the HTML report.

The modules, in the order in which the data passes through them:

- ``rows`` reads a policy's episodes from the store, as arrays.
- ``sampling_units`` groups the episodes into independent units.
- ``intervals`` has the ratio estimator, with its standard error and confidence interval.
- ``statistics`` applies it to one setting, and ``overall`` and ``worst`` to a whole suite.
- ``findings`` gathers all of those numbers for one run.
- ``answers``, ``tables`` and ``charts`` turn them into sentences, tables and figures, with the help
  of ``formatting`` and ``plots``.
- ``export`` and ``report`` write the files of ``gap-bench report``, with the help of ``latex``.
"""
