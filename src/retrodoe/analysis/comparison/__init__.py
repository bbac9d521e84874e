"""The regressions that a fit is compared with: their held-out scores and sequential shares."""
