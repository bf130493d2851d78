# stochvol's default sampler on the returns from standard input. The argument is the seed.
# Prints the posterior means of mu, phi and tau2, and the seconds that it took.

returns <- scan("stdin", quiet = TRUE)
set.seed(as.integer(commandArgs(trailingOnly = TRUE)[1]))
invisible(loadNamespace("stochvol"))
seconds <- system.time(
  fit <- stochvol::svsample(returns, priorphi = c(100, 1.5), keeptime = "last", quiet = TRUE)
)[["elapsed"]]
draws <- as.matrix(stochvol::para(fit))
found <- c(mean(draws[, "mu"]), mean(draws[, "phi"]), mean(draws[, "sigma"]^2), seconds)
cat(format(found, digits = 12), "\n")
