# The median CPU seconds of SpatialExtremes' pairwise fit with its standard errors, and its log-likelihood.
# Arguments: a CSV of unit Frechet maxima, a CSV of coordinates, the repeats, cov.mod, then any NAME=VALUE to hold.
suppressMessages(library(SpatialExtremes))
given <- commandArgs(TRUE)
read <- function(path) as.matrix(read.csv(path, header = FALSE))
pairs <- strsplit(given[-(1:4)], "=")
held <- setNames(lapply(pairs, function(pair) as.numeric(pair[2])), sapply(pairs, `[`, 1))
request <- c(list(read(given[1]), read(given[2]), given[4]), held)
seconds <- numeric(as.integer(given[3]))
for (i in seq_along(seconds)) {
  seconds[i] <- sum(system.time(fit <- suppressWarnings(do.call(fitmaxstab, request)))[1:2])
}
cat(median(seconds), format(fit$logLik, digits = 12))
