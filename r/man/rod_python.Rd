\name{rod_python}
\alias{rod_python}
\title{The Python Object Behind a Fit}
\description{
  For the methods that have no R function, such as \code{project}, \code{compare} and \code{save}.
  Their arguments, errors and warnings are Python's.
}
\usage{
rod_python(fit)
}
\arguments{
  \item{fit}{A fit from \code{\link{rod}}.}
}
\value{A \pkg{reticulate} reference to a \code{retrodoe.Fit}.}
\examples{
fit <- rod_python(rod(Ozone ~ Wind + Temp, airquality))
fit$dropped
fit$project("Wind + Temp")$coef
}
