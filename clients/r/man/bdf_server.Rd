\name{bdf_server}
\alias{bdf_server}
\alias{bdf_delete}
\title{Fit on a server}
\description{
Give \code{bdf_server} to \code{\link{bdf_fit}}, or to \code{options(bdf.server)}. The bdf program on this machine
uploads the tables. A path that is not here is looked for in the server's own folder of tables.

A finished run stays on the server, or in a \code{store}, for new effects and the report. It holds patients' rows,
and \code{bdf_delete} removes it. A run that is interrupted is deleted from a server at once.
}
\usage{
bdf_server(address, tls = NULL, insecure = FALSE)

bdf_delete(fit)
}
\arguments{
\item{address}{The coordinator's \code{"HOST:PORT"}.}
\item{tls}{A folder with \file{tls.crt}, \file{tls.key} and \file{ca.crt}, for mutual TLS.}
\item{insecure}{\code{TRUE} allows another machine's address without TLS.}
\item{fit}{What \code{\link{bdf_fit}} returns.}
}
\value{\code{bdf_delete} invisibly returns the fit without its run, and so without any rows. Its methods still work.}
