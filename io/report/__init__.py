"""`report.html`: one self-contained page that sums an archive up, from its index alone."""
