# Fit a list of models with the R package marked on its fastest path, for benchmarks/speed.py.
#
#   Rscript marked_fit.R compile FAMILY
#   Rscript marked_fit.R fit FAMILY DATA.csv MODELS.csv RESULTS.csv
#
# FAMILY is cjs or multistate. MODELS.csv has a row per model and a column of formulas per parameter, in
# mrlik's names. Run both commands in one folder: marked loads its template from the working directory.

FAMILIES <- list(
  cjs = list(model = "CJS", template = "cjsre_tmb"),
  multistate = list(model = "MSCJS", template = "multistate_tmb")
)
PARAMETERS <- c(phi = "Phi", S = "S", p = "p", psi = "Psi")
VARIABLES <- list(state = quote(stratum), to = quote(tostratum))

# Left to itself, marked compiles its template without optimisation.
compile_template <- function(family) {
  file <- paste0(family$template, ".cpp")
  file.copy(system.file(file, package = "marked", mustWork = TRUE), file, overwrite = TRUE)
  invisible(TMB::compile(file, flags = "-O2 -Wno-ignored-attributes"))
}

marked_formula <- function(text) {
  as.formula(do.call(substitute, list(str2lang(text), VARIABLES)), env = globalenv())
}

# With only the columns that a model uses, marked merges every record that it can.
prepare <- function(records, columns, family) {
  states <- if (family$model == "MSCJS") setdiff(sort(unique(unlist(strsplit(records$ch, "")))), "0")
  data <- process.data(records[c("ch", "freq", columns)], model = family$model, strata.labels = states)
  list(data = data, design = make.design.data(data))
}

fit_models <- function(family, data_file, models_file, results_file) {
  suppressPackageStartupMessages(library(marked))
  records <- read.csv(data_file, colClasses = c(ch = "character"), stringsAsFactors = TRUE)
  models <- read.csv(models_file, colClasses = "character")
  prepared <- list()
  results <- NULL
  for (row in seq_len(nrow(models))) {
    formulas <- lapply(models[row, ], marked_formula)
    names(formulas) <- PARAMETERS[names(formulas)]
    columns <- intersect(names(records), unlist(lapply(formulas, all.vars)))
    key <- paste(c("ch", columns), collapse = " ")
    if (is.null(prepared[[key]])) prepared[[key]] <- prepare(records, columns, family)
    fit <- crm(
      prepared[[key]]$data, prepared[[key]]$design,
      model.parameters = lapply(formulas, function(formula) list(formula = formula)),
      use.tmb = TRUE, hessian = TRUE
    )$results
    results <- rbind(results, data.frame(neg2loglik = fit$neg2lnl, converged = fit$convergence == 0))
  }
  write.csv(results, results_file, row.names = FALSE)
}

arguments <- commandArgs(trailingOnly = TRUE)
family <- FAMILIES[[arguments[2]]]
if (!is.null(family) && arguments[1] == "compile") {
  compile_template(family)
} else if (!is.null(family) && arguments[1] == "fit" && length(arguments) == 5) {
  fit_models(family, arguments[3], arguments[4], arguments[5])
} else {
  stop("expected `compile FAMILY` or `fit FAMILY DATA MODELS RESULTS`, with FAMILY cjs or multistate")
}
