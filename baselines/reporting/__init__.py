"""From stored rows to what a reader sees: statistics, tables, plots and the page."""
