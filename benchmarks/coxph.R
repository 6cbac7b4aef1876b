# Called by peers.py with a CSV file. Prints the seconds, R's peak MiB, and the first coefficient and robust SE.
library(survival)
d <- read.csv(commandArgs(TRUE)[1])
formula <- reformulate(grep("^x", names(d), value = TRUE), "Surv(start, stop, event)")
invisible(gc(reset = TRUE))
seconds <- Inf
for (run in 1:2) seconds <- min(seconds, system.time(fit <- coxph(formula, d, weights = w, cluster = id))[["elapsed"]])
cat(seconds, sum(gc()[, 6]), format(c(coef(fit)[1], sqrt(fit$var[1, 1])), digits = 12))
