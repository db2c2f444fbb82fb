lightcone_library(collector
  SOURCES archive.c collector.c progress.c recovery.c receiver.c
  USES record wire)

lightcone_program(kv-collector SOURCES main.c USES collector system)
