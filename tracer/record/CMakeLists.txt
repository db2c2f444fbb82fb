lightcone_library(record
  SOURCES block.c decoder.c describe.c notes.c recorder.c
  USES vector_clock PkgConfig::ZSTD)
