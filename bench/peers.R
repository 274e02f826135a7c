# Time one R package for peers.py.
#
#   Rscript peers.R PACKAGE                      print its version, or fail
#   Rscript peers.R PACKAGE FILE D BUDGET        fit the rows in FILE, which holds raw doubles
#
# A fit prints "ready" as its clock starts, and then the least times of up to five runs begun
# within BUDGET seconds, as JSON. Each run has its own seed. It replaces FILE's contents with the
# quickest run's log-density at each row.

arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
options(rgl.useNULL = TRUE)
invisible(suppressWarnings(loadNamespace(package)))

if (length(arguments) == 1) {
  build <- if (package == "fmlogcondens") capture.output(invisible(fmlogcondens::compilationInfo()))
  cat(package, format(packageVersion(package)), "on R", format(getRversion()), build, "\n")
  quit()
}

# One helper of fmlogcondens needs two local definitions to run. Nothing on disk changes, and its
# optimiser is untouched. The helper expects a matrix to have one class, as before R 4. It also
# flattens the sample with `matrix`, which makes its C code write out of bounds for d > 1.
if (package == "fmlogcondens") {
  name <- "callCalcExactIntegralC"
  helper <- get(name, asNamespace(package))
  body(helper) <- bquote({
    class <- function(x) base::class(x)[1]
    matrix <- function(data, ...) if (nargs() == 1) as.matrix(data) else base::matrix(data, ...)
    .(body(helper))
  })
  assignInNamespace(name, helper, package)
}

file <- arguments[2]
values <- readBin(file, "double", file.size(file) / 8)
X <- matrix(values, ncol = as.integer(arguments[3]), byrow = TRUE)
fit <- switch(package,
  LogConcDEAD = function() LogConcDEAD::mlelcd(X),
  fmlogcondens = function() fmlogcondens::fmlcd(X),
  logcondens = function() logcondens::activeSetLogCon(X[, 1])
)

cat("ready\n")
flush(stdout())
times <- cpu_times <- numeric()
while (length(times) < 5 && sum(times) < as.numeric(arguments[4])) {
  set.seed(length(times))
  start <- Sys.time()
  used <- system.time(latest <- fit(), gcFirst = FALSE)
  cpu_times <- c(cpu_times, used[["user.self"]] + used[["sys.self"]])
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (which.min(times) == length(times)) result <- latest
}
keys <- function(rows) apply(as.matrix(rows), 1, paste, collapse = " ")  # it merges and may reorder
heights <- switch(package,
  LogConcDEAD = result$logMLE[match(keys(X), keys(result$x))],
  fmlogcondens = result$logMLE,
  logcondens = approx(result$x, result$phi, X[, 1])$y
)
writeBin(as.double(heights), file)
cat(sprintf('\n{"seconds": %g, "cpu": %g}\n', min(times), min(cpu_times)))
