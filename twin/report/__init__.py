"""Reports: one self-contained page, its figures as JSON and its tables as CSV."""
