lightcone_test(client_test
  SOURCES bench_test.c events_test.c library_test.c retry_test.c route_test.c mock.c
          cluster_status_test.c findings_test.c renewal_test.c txn_syntax_test.c watch_test.c
  USES lightcone_static cli_findings cli_syntax bench_workload)

add_test(NAME client_exports
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/exports_test.sh $<TARGET_FILE:lightcone>
          ${PROJECT_SOURCE_DIR}/client/include/lightcone.h)
