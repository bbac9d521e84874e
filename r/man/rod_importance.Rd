\name{rod_importance}
\alias{rod_importance}
\alias{rod_shapley}
\title{Shares by Predictor}
\description{
  \code{rod_importance} asks how much each predictor would move the mean if the predictors were
  independent. \code{rod_shapley} asks how much of the \eqn{R^2} in these rows it accounts for, on
  average over all orders of entry. A predictor that only tracks another gets nothing from the
  first, and a part of the other's credit from the second.
}
\usage{
rod_importance(fit, level = 0.95, sets = NULL)
rod_shapley(fit, level = 0.95, sets = NULL, linear = FALSE, table = "values")
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
  \item{level}{The confidence of the intervals, or \code{NULL} for none.}
  \item{sets}{Predictors that count as one, such as \code{list(status = c("educ", "income"))}.}
  \item{linear}{\code{TRUE} gives the LMG shares of a linear model, as \pkg{relaimpo} does. By
    default curves and interactions count too.}
  \item{table}{\code{"values"}; \code{"differences"} between each two predictors; or
    \code{"conditional"} or \code{"complete"} dominance.}
}
\value{
  A data frame with a row for each \code{term}.

  From \code{rod_importance}: \code{main} is the predictor alone, \code{total} has all its
  interactions, and \code{split} has an even part of each, so that it adds up to 1. \code{low} and
  \code{high} are the limits of \code{split}.

  From \code{rod_shapley}: \code{r2} with its \code{low} and \code{high}; its \code{share} of the
  sum; and what the predictor adds when it enters \code{first} and \code{last}. The attribute
  \code{notes} says which curves and interactions were counted.
}
\examples{
fit <- rod(Fertility ~ ., swiss)
rod_importance(fit, level = NULL)
rod_shapley(fit, linear = TRUE, sets = list(school = c("Education", "Examination")))
}
