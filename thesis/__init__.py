"""`make thesis`: our version of the tables and figures of the thesis's chapters 4 and 5, on one page."""
