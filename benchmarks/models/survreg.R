# The loops of regression.py with survreg. It prints its CPU microseconds per replication.
library(survival)
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
levels <- rep(c(0, 0.5, 1), c(50, 30, 20))

one <- function() {
  x <- if (arguments[2]) runif(100) else levels
  life <- exp(1 - x) * rweibull(100, 1.5)
  fit <- survreg(Surv(pmin(life, 2), life < 2) ~ x)
  u <- c(coef(fit), log(fit$scale))
  se <- sqrt(diag(fit$var))
  c(u, se, u - 1.96 * se, u + 1.96 * se)
}

set.seed(1)
cost <- system.time(results <- replicate(arguments[1], one()))
cat(1e6 * (cost[["user.self"]] + cost[["sys.self"]]) / arguments[1])
