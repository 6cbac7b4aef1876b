# Makes case_cohort.csv, a synthetic case-cohort sample with tied times, and stores the answers of R's cch for it in
# case_cohort.json. Run `Rscript case_cohort.R` in this folder.
library(survival); library(jsonlite)
set.seed(2)
n <- 900
d <- data.frame(id = 1:n, x = round(rnorm(n), 3), a = rbinom(n, 1, 0.4))
d$proxy <- 1 + (d$x + rnorm(n) > 1)
time <- rexp(n, 0.004 * exp(0.6 * d$x - 0.5 * d$a)); end <- runif(n, 20, 70)
d$stop <- ceiling(pmin(time, end)); d$event <- as.integer(time <= end)
d$subcohort <- as.integer(d$id %in% sample(n, 150))
sizes <- table(d$proxy)
write.csv(d[d$event == 1 | d$subcohort == 1, ], "case_cohort.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("case_cohort.csv")

fit <- function(method, ...) {
  f <- cch(Surv(stop, event) ~ a + x, d, subcoh = ~subcohort, id = ~id, method = method, ...)
  list(coef = unname(coef(f)), covariance = unname(f$var))
}
write_json(list(
  software = paste(R.version.string, "survival", packageVersion("survival")),
  sizes = as.vector(sizes),
  `self-prentice` = fit("SelfPrentice", cohort.size = n),
  prentice = fit("Prentice", cohort.size = n),
  `lin-ying` = fit("LinYing", cohort.size = n),
  `lin-ying robust` = fit("LinYing", cohort.size = n, robust = TRUE),
  `borgan-ii` = fit("II.Borgan", stratum = ~proxy, cohort.size = sizes)
), "case_cohort.json", digits = I(13), auto_unbox = TRUE, pretty = TRUE)
