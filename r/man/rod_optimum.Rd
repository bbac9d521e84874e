\name{rod_optimum}
\alias{rod_optimum}
\alias{print.rod_optimum}
\title{The Best Settings of the Predictors}
\description{Searches the fitted surface, where there are rows, for its top, its bottom or a target.}
\usage{
rod_optimum(fit, goal, fixed = NULL, bounds = NULL, level = 0.95)
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
  \item{goal}{\code{"max"}, \code{"min"} or a target value of the response.}
  \item{fixed}{Values to hold, such as \code{list(Wind = 10)}.}
  \item{bounds}{Limits to keep within, such as \code{list(Temp = c(70, NA))}.}
  \item{level}{The confidence of the intervals.}
}
\value{
  A list. \code{setting} is a data frame of one row. \code{range} is a data frame of each
  \code{term}'s \code{low} and \code{high}, which are text if any predictor is a category.
  \code{value}, \code{low} and \code{high} are the mean response there, and \code{notes} are the
  cautions that printing shows.
}
\examples{
best <- rod_optimum(rod(Ozone ~ Wind + Temp, airquality), "min", fixed = list(Temp = 80))
best
best$setting
}
