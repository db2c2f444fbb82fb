add_library(test_replica STATIC test_replica.c)
target_link_libraries(test_replica PUBLIC record unit_fixtures)

lightcone_test(record_test
  SOURCES block_test.c detail_test.c golden_test.c recorder_test.c spool_test.c
  USES test_replica)
