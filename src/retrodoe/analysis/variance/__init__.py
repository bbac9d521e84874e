"""How much of the response's variance goes to the controls, the predictors and the groups."""
