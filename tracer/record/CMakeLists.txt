lightcone_library(record
  SOURCES annotations.c block.c contradiction.c decoder.c describe.c order.c recorder.c segment.c
          spool.c spool_limits.c spool_reading.c
  USES vector_clock PkgConfig::ZSTD)

lightcone_library(uplink SOURCES uplink.c USES record wire)
