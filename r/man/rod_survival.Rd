\name{rod_survival}
\alias{rod_survival}
\alias{rod_proportionality}
\title{Survival Probabilities, and Tests of Proportional Effects}
\description{
  \code{rod_survival} gives the chance of surviving to each time. \code{rod_proportionality} tests
  whether each predictor's effect changes over the follow-up, as \code{survival::cox.zph} does, or
  over a rating's cut points. Where it does, the share is that of the average effect.
}
\usage{
rod_survival(fit, newdata, times)
rod_proportionality(fit)
}
\arguments{
  \item{fit}{A fit of \code{Surv()} from \code{\link{rod}}, or for the tests also of a rating.}
  \item{newdata}{A data frame with the predictors, and any controls and strata.}
  \item{times}{Times, in the response's units.}
}
\value{
  A data frame. \code{rod_survival} has a row for each of \code{newdata} and a column for each time,
  and is \code{NA} past the last follow-up. \code{rod_proportionality} has each \code{term}'s
  \code{change} and its test.
}
\examples{
if (require("survival")) {
  fit <- rod(Surv(time, status) ~ age + ph.ecog + strata(sex), lung)
  print(rod_survival(fit, lung[1:2, ], times = c(180, 365)))
  rod_proportionality(fit)
}
}
\keyword{survival}
