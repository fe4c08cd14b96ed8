"""HTML pages, and the charts that several of them show."""
