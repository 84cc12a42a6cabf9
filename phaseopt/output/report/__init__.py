"""One HTML file that tells the whole of a solve."""
