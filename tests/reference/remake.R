# Makes the recorded answers again from the stored inputs, and says how far they moved.
#
#   Rscript tests/reference/remake.R [--write] [random] [spetestnp] [np]
#
# It needs the package jsonlite, and SpeTestNP or np for their parts. With --write it replaces the
# stored answers.

SEED <- 7 # set before each call of SpeTestNP, which draws its directions and then its multipliers

arguments <- commandArgs(trailingOnly = TRUE)
script <- sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))
path_of <- function(name) file.path(dirname(script), name)

read <- function(name) jsonlite::fromJSON(path_of(name), simplifyDataFrame = FALSE)

store <- function(answers, name) {
  if ("--write" %in% arguments) {
    jsonlite::write_json(answers, path_of(name), auto_unbox = TRUE, digits = NA)
  }
}

report <- function(label, new, old) {
  cat(sprintf("%-50s largest relative change %.1e\n", label, max(abs(new / old - 1))))
}

# The stored directions and Mammen's multipliers are what the seed gives.
remake_random <- function() {
  answers <- read("spetestnp.json")
  for (name in names(answers)) {
    for (type in names(answers[[name]]$random)) {
      stored <- answers[[name]]$random[[type]]
      set.seed(SEED)
      if (nrow(stored$betas) > 1) {
        normals <- matrix(rnorm(length(stored$betas)), nrow(stored$betas), byrow = TRUE)
        report(paste(name, type, "directions"), normals / sqrt(rowSums(normals^2)), stored$betas)
      }
      is_high <- runif(length(stored$multipliers)) > (5 + sqrt(5)) / 10
      multipliers <- matrix(ifelse(is_high, 1 + sqrt(5), 1 - sqrt(5)) / 2, nrow = 3, byrow = TRUE)
      report(paste(name, type, "multipliers"), multipliers, stored$multipliers)
    }
  }
}

remake_spetestnp <- function() {
  answers <- read("spetestnp.json")
  for (name in names(answers)) {
    entry <- answers[[name]]
    inputs <- list(formula = as.formula(entry$formula), data = as.data.frame(entry$data))
    if (is.null(entry$start)) {
      fit <- do.call(lm, inputs)
    } else {
      fit <- do.call(nls, c(inputs, list(start = entry$start)))
    }
    for (place in seq_along(entry$cases)) {
      case <- entry$cases[[place]]
      options <- c(list(fit), case$options)
      if (case$options$type %in% c("pala", "sicm")) {
        options$nbeta <- nrow(entry$random$pala$betas)
      }
      set.seed(SEED)
      stat <- as.numeric(do.call(SpeTestNP::SpeTest_Stat, options[names(options) != "boot"]))
      set.seed(SEED)
      draws <- as.numeric(do.call(SpeTestNP::SpeTest_Dist, c(options, nboot = length(case$draws))))
      label <- paste(c(name, unlist(case$options)), collapse = " ")
      report(label, c(stat, draws), c(case$stat, case$draws))
      answers[[name]]$cases[[place]][c("stat", "draws")] <- list(stat, draws)
    }
  }
  store(answers, "spetestnp.json")
}

remake_np <- function() {
  options(np.messages = FALSE)
  answers <- read("npcmstest.json")
  entry <- answers$cps
  data <- transform(as.data.frame(entry$data), gender = factor(gender), education = ordered(education))
  formula <- as.formula(sub("**", "^", entry$formula, fixed = TRUE))
  fit <- lm(formula, data, x = TRUE, y = TRUE)
  kernels <- list(ckertype = "gaussian", ukertype = "liracine", okertype = "liracine")
  inputs <- c(list(xdat = data[entry$x], ydat = data$lwage), kernels)
  set.seed(SEED)
  test <- do.call(np::npcmstest, c(inputs, list(model = fit, distribution = "asymptotic")))
  new <- list(bw = test$bws$bw, cv = test$bws$fval, stat = test$Jn, pval = test$P)
  for (field in names(new)) report(paste("np", field), new[[field]], entry[[field]])
  answers$cps[names(new)] <- new
  store(answers, "npcmstest.json")
}

parts <- list(random = remake_random, spetestnp = remake_spetestnp, np = remake_np)
wanted <- setdiff(arguments, "--write")
stopifnot("The parts are random, spetestnp and np." = all(wanted %in% names(parts)))
for (part in if (length(wanted)) parts[wanted] else parts) part()
