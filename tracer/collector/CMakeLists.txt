lightcone_library(collector
  SOURCES archive.c collector.c histories.c intake.c past.c progress.c receiver.c recovery.c
          retention.c
  USES record system wire)

lightcone_program(kv-collector SOURCES main.c USES collector system)
