"""The result folder: its files, figures, plots and report."""
