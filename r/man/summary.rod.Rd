\name{summary.rod}
\alias{summary.rod}
\alias{print.rod}
\alias{print.summary.rod}
\alias{tidy.rod}
\alias{glance.rod}
\alias{anova.rod}
\alias{nobs.rod}
\alias{formula.rod}
\alias{tidy}
\alias{glance}
\title{Summarise a Fit}
\description{
  Printing a fit gives its largest shares, their directions, and the notes and warnings to read
  before quoting them. \code{summary} adds the shares by predictor and the slopes. \code{tidy} and
  \code{glance}, which are the generics of \pkg{broom}, give data frames.
}
\usage{
\method{print}{rod}(x, ...)
\method{summary}{rod}(object, level = 0.95, ...)
\method{print}{summary.rod}(x, digits = 3, ...)
\method{tidy}{rod}(x, conf.int = TRUE, conf.level = 0.95, ...)
\method{glance}{rod}(x, ...)
\method{anova}{rod}(object, ..., split = FALSE)
\method{nobs}{rod}(object, ...)
\method{formula}{rod}(x, ...)
}
\arguments{
  \item{x, object}{A fit from \code{\link{rod}}, or its summary.}
  \item{level, conf.level}{The confidence of the intervals.}
  \item{digits}{Significant digits of the added tables.}
  \item{conf.int}{Whether to give the intervals.}
  \item{split}{Whether to part main effects into a straight line and the rest.}
  \item{...}{Not used.}
}
\details{
  A share's interval is not symmetric, and there is no standard error. So give
  \code{statistic = "conf.int"} to \code{modelsummary::modelsummary}.
}
\value{
  \code{tidy} gives a row for each \code{term}, with its share as \code{estimate}, its test's
  \code{statistic} and \code{p.value}, and \code{conf.low} and \code{conf.high}.

  \code{glance} gives one row. \code{r.squared} is cross-validated, and for a family other than the
  Gaussian it is the part of the deviance explained. \code{concordance} (for a binary response, the
  AUC), \code{dispersion} and \code{nimp} (the number of imputations) are \code{NA} where they do not apply.

  \code{anova} gives each term's \code{df}, \code{ss} and \code{share}. \code{summary} gives a list
  with the data frames \code{shares}, \code{importance}, \code{slopes} and \code{glance}.
}
\examples{
fit <- rod(breaks ~ wool + tension, warpbreaks)
summary(fit)
tidy(fit)
glance(fit)
}
