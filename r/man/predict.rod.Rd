\name{predict.rod}
\alias{predict.rod}
\alias{fitted.rod}
\title{Predict from a Fit}
\description{The fitted surface at new rows, with limits if asked. \code{fitted(fit)} is
  \code{predict(fit)}.}
\usage{
\method{predict}{rod}(object, newdata = NULL, type = c("response", "link"),
        interval = c("none", "confidence", "prediction"), level = 0.95, ...)
}
\arguments{
  \item{object}{A fit from \code{\link{rod}}.}
  \item{newdata}{A data frame. Leave out the column of the groups to predict for an average group.
    By default the rows of a fitted data frame, with \code{NA} for those that were left out.}
  \item{type}{Unlike for \code{glm}, the default is the response's scale: a mean, a
    probability, or the hazard over an average row's. \code{"link"} includes any offset.}
  \item{interval}{Limits for the mean, or for a new observation.}
  \item{level}{Their confidence. To give it is to ask for limits.}
  \item{...}{Not used.}
}
\value{
  A vector, \code{NA} where an input is missing. With limits, a data frame of \code{prediction},
  \code{low} and \code{high}.

  A rating has a column of probabilities for each category; with limits, a line for each \code{row}
  and \code{category}.
}
\examples{
fit <- rod(Ozone ~ Wind + Temp, airquality)
predict(fit, data.frame(Wind = c(5, 15), Temp = 80), interval = "confidence")
}
