"""What leaves the library: files, plots and reports."""
