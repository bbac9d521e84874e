\name{rod_restore}
\alias{rod_restore}
\title{Give a Saved Fit Its Rows Again}
\description{
  A fit can be kept with \code{saveRDS} or \code{save}, and used in another R process. Unlike one
  from \code{lm}, it is saved without its rows, and without the names and effects of its groups. It
  still has its shares, intervals, tests, figures and predictions. Shapley values, and predictions
  for known groups, need the rows.
}
\usage{
rod_restore(fit, data)
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
  \item{data}{The data that it was made from. Other data are refused. Any other variables and
    functions that the call named must exist too.}
}
\details{
  A saved fit is not anonymous. It has the call, the fitted surface, and each predictor's
  distribution and categories. With \code{rod(..., cells = TRUE)} most rows can be read back from it.
  A surface that would itself give rows away, as that of an unreplicated factorial does, is left out:
  such a fit works only after \code{rod_restore}.
}
\value{The fit, with its rows for the length of this R process.}
\examples{
file <- tempfile(fileext = ".rds")
saveRDS(rod(Ozone ~ Wind + Temp, airquality), file)
fit <- readRDS(file)
tidy(fit)
rod_shapley(rod_restore(fit, airquality))
unlink(file)
}
