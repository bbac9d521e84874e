\name{plot.rod}
\alias{plot.rod}
\title{Draw a Fit}
\description{
  The figures are drawn by Matplotlib, and reach R's device as images. To draw your own, use the data
  frames of \code{\link{tidy.rod}} and \code{\link{rod_effect}}.
}
\usage{
\method{plot}{rod}(x, type = "shares", terms = NULL, ..., file = NULL)
}
\arguments{
  \item{x}{A fit from \code{\link{rod}}.}
  \item{type}{The figure.
    \describe{
      \item{\code{"shares"}}{Shares with their intervals. It takes \code{top} and \code{sets}.}
      \item{\code{"effects"}, \code{"effect"}}{The \code{top} largest main effects, or one.}
      \item{\code{"interaction"}, \code{"heatmap"}, \code{"surface"}}{The surface over two terms.}
      \item{\code{"contour"}}{The same in the response's units, with the optimum. It takes the
        \code{goal}, \code{fixed} and \code{bounds} of \code{\link{rod_optimum}}.}
      \item{\code{"drivers"}}{Each predictor's share against its mean rating.}
      \item{\code{"support"}}{The rows in each cell of two terms.}
      \item{\code{"calibration"}}{Observed against predicted probabilities.}
      \item{\code{"compare"}}{Each share beside regression's range over the orders of terms.}
      \item{\code{"selection"}, \code{"method"}}{The choice of lattice, and the method's steps.}
    }}
  \item{terms}{The names of the predictors to draw, as \code{tidy} has them.}
  \item{...}{The figure's options. \code{level} sets the confidence of intervals and bands, and
    \code{level = NULL} leaves them out.}
  \item{file}{A file to write in place of drawing. A \file{.pdf} or \file{.svg} holds vectors.}
}
\value{The fit, invisibly.}
\examples{
fit <- rod(Ozone ~ Solar.R + Wind + Temp, airquality)
plot(fit)
plot(fit, "effect", "Wind")
plot(fit, "heatmap", c("Wind", "Temp"))
}
\keyword{hplot}
