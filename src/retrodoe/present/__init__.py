"""Text, tables, figures and the HTML report, all made from a fit's public tables."""
