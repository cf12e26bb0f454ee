# Where a fit's run is. A `home` has a `server`, the folder of a `store`, or else the run's own `files` as bytes,
# so that nothing stays on the disk and a saved fit is whole.

pack_store <- function(folder) {
  store <- file.path(folder, store_folder)
  pack <- function(name) {
    path <- file.path(store, name)
    memCompress(readBin(path, "raw", file.size(path)), compression_of(name))
  }
  sapply(list.files(store, recursive = TRUE), pack, simplify = FALSE)
}

# A run file ends in megabytes of room to grow. Its shards would only be slow to compress.
compression_of <- function(name) if (endsWith(name, ".bdf")) "gzip" else "none"

unpack_store <- function(files, folder) {
  for (name in names(files)) {
    path <- file.path(folder, store_folder, name)
    dir.create(dirname(path), showWarnings = FALSE, recursive = TRUE, mode = "0700")
    writeBin(memDecompress(files[[name]], compression_of(name)), path)
  }
}

store_flags <- function(home) if (is.null(home$server)) c("--store", home$store %||% store_folder)

# Gives `use` a private folder from which bdf can reach a fit's run.
with_run <- function(fit, use) {
  if (!inherits(fit, "bdf_fit")) {
    refuse("`fit` must be what bdf_fit() returns")
  }
  if (is.null(fit$home)) {
    refuse("this fit's run was deleted; fit it again")
  }
  with_private_folder(function(folder) {
    unpack_store(fit$home$files, folder)
    use(folder)
  })
}

bdf_delete <- function(fit) {
  in_call(sys.call(), with_run(fit, function(folder) {
    run_program(c("runs", "delete", fit$run, store_flags(fit$home)), folder, server = fit$home$server)
  }))
  fit$home <- NULL
  invisible(fit)
}
