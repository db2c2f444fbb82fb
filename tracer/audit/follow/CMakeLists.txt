# The simulator links this one, so it has no libuv.
lightcone_library(audit_follow
  SOURCES acknowledgement.c alarms.c follower.c kept_trace.c lag.c ledger.c prune.c saving.c
          silence.c state_file.c status.c verdict.c
  USES audit_driver audit_html)

add_subdirectory(daemon)
