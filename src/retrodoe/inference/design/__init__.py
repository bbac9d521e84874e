"""From the rows' scores to a covariance and its degrees of freedom."""
