\name{rod_slopes}
\alias{rod_slopes}
\alias{rod_effect}
\title{Slopes and Curves}
\description{The effects of the predictors, each averaged over the others.}
\usage{
rod_slopes(fit, level = 0.95, scale = "link")
rod_effect(fit, terms, level = 0.95, scale = "link")
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
  \item{terms}{A predictor's name, or several for their interaction.}
  \item{level}{The confidence of the intervals, or \code{NULL} for none.}
  \item{scale}{\code{"link"} gives the slope of the line nearest each effect, in log odds or log
    rates where the family has them. \code{"response"} gives average marginal effects, or
    for a rating the curves of its categories' probabilities, without bands.}
}
\details{
  The estimates are shrunken. Their intervals follow the unshrunk trends, and need not be centred on
  them. A category is compared with the first.
}
\value{
  A data frame. \code{rod_slopes} has \code{term} and \code{slope}. \code{rod_effect} has the
  predictors' values, the centred \code{effect} there, and each level's \code{mass} and \code{rows}.
  Both have \code{se}, \code{low} and \code{high}.
}
\examples{
fit <- rod(Ozone ~ Wind + Temp, airquality)
rod_slopes(fit)
curve <- rod_effect(fit, "Wind")
matplot(curve$Wind, curve[c("effect", "low", "high")], type = "l", lty = c(1, 2, 2), col = 1)
}
