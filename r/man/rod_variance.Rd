\name{rod_variance}
\alias{rod_variance}
\alias{rod_context}
\title{Parts of the Response's Variance}
\description{
  The shares divide the predictors' part of the variance. \code{rod_variance} says how large that
  part is, beside those of the controls and the groups. For a fit with random intercepts,
  \code{rod_context} gives the effect of a group's mean of each predictor, beyond a row's own value.
}
\usage{
rod_variance(fit, level = 0.95)
rod_context(fit, level = 0.95)
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
  \item{level}{The confidence of the intervals.}
}
\value{
  A data frame with \code{term}, the \code{part} or the \code{context} effect, \code{low} and
  \code{high}. With groups, a part is also divided into \code{within} and \code{between}, and the
  attribute \code{icc} has the intraclass correlation of what the fit leaves.
}
\examples{
rod_variance(rod(weight ~ Time + Diet + (1 | Chick), ChickWeight))
}
