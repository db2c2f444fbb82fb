lightcone_test(collector_test
  SOURCES archive_test.c daemon.c daemon_test.c progress_test.c uplink_test.c
  USES collector test_replica uplink)
target_compile_definitions(collector_test PRIVATE KV_COLLECTOR="$<TARGET_FILE:kv-collector>")
add_dependencies(collector_test kv-collector)
