lightcone_library(record
  SOURCES block.c decoder.c describe.c notes.c order.c recorder.c segment.c spool.c
  USES vector_clock PkgConfig::ZSTD)

lightcone_library(uplink SOURCES uplink.c USES record wire)
