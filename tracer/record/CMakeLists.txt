lightcone_library(record
  SOURCES annotations.c block.c contradiction.c decoder.c describe.c detail_reader.c
          detail_writer.c order.c order_state.c recorder.c segment.c
          send_queue.c spool.c spool_limits.c spool_reading.c
  USES vector_clock PkgConfig::ZSTD)

lightcone_library(uplink SOURCES uplink.c USES record wire)
